#!lua flags=allow-oom
--include job_account
-- Cancel an unfinished job, or forget a finished one. The caller becomes a cancelled job's owner,
-- so its runner loses the lease, and a repeat of this call does not go on to forget it.
local queue, job = KEYS[1], KEYS[2]
local id, caller, seconds = ARGV[1], ARGV[2], ARGV[3]
local owner = redis.pcall('HGET', job, 'owner')
if owner == caller then return end

local unfinished = redis.call('ZREM', queue, id) == 1
if unfinished and redis.call('TYPE', job).ok == 'hash' then
  redis.call('HSET', job, 'status', 'cancelled', 'owner', caller)
  redis.call('EXPIRE', job, seconds)
  count(id, job, 0)
else
  redis.call('DEL', job)
  forget(id)
end
