#!lua flags=allow-oom
--include job_account
-- End an attempt, if the job is still this owner's. The status 'queued' hands the job back to the
-- front of the queue, and the attempt does not count. Returns the status with which this owner has
-- ended the job, or nil.
local queue, job = KEYS[1], KEYS[2]
local id, owner, status, failure, seconds = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local result_size = tonumber(ARGV[6])
if redis.pcall('HGET', job, 'owner') ~= owner then return false end
if not redis.call('ZSCORE', queue, id) then return redis.call('HGET', job, 'status') end  -- a repeat

if status == 'queued' then
  local attempts = tonumber(redis.call('HGET', job, 'attempts')) or 1
  redis.call('HSET', job, 'status', status, 'owner', '', 'progress', '', 'attempts', attempts - 1)
  redis.call('ZADD', queue, 0, id)
  return false
end
redis.call('HSET', job, 'status', status, 'failure', failure)
redis.call('EXPIRE', job, seconds)
redis.call('ZREM', queue, id)
count(id, job, result_size)
return status
