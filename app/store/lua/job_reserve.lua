#!lua flags=allow-oom
--include job_account
-- Count a result's real size, before it is written. Returns the outcome, and the others' bytes.
local job = KEYS[2]
local id, owner, result_size, most_bytes = ARGV[1], ARGV[2], tonumber(ARGV[3]), tonumber(ARGV[4])
if redis.pcall('HGET', job, 'owner') ~= owner then return {'lost', 0} end
local size, others = record_size(job) + result_size, held() - size_of(id)
if size > size_of(id) and others + size > most_bytes then return {'full', others} end
count(id, job, result_size)
return {'reserved', others}
