#!lua flags=allow-oom
--include job_account
-- Correct the entry of a job that was written or deleted by a release that kept no account.
-- The caller measured its result while it had the status ARGV[2].
local job, id, status, result_size = KEYS[2], ARGV[1], ARGV[2], tonumber(ARGV[3])
local expiry, found = redis.call('PEXPIRETIME', job), redis.pcall('HGET', job, 'status')
if expiry == -2 then return forget(id) end
if has_ended(id) or (type(found) == 'string' and found ~= status) then return end
if expiry > 0 or size_of(id) == 0 then count(id, job, result_size) end
