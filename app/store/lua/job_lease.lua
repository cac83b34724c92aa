#!lua flags=allow-oom
-- Take a job that is due ('take'), or renew a lease and note the progress ('renew').
-- Returns the number of the attempt and the owner of the one before, whose result may be half
-- written. Returns nil if the job is not this owner's.
local queue, job = KEYS[1], KEYS[2]
local id, owner, action, lease, progress = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local due = tonumber(redis.call('ZSCORE', queue, id))
if not due then return false end
if redis.call('TYPE', job).ok ~= 'hash' then  -- evicted or overwritten: it must not block the rest
  redis.call('ZREM', queue, id)
  return false
end
local attempt = tonumber(redis.call('HGET', job, 'attempts')) or 0
local present = redis.call('HGET', job, 'owner') or ''
if present ~= owner then
  if action ~= 'take' or due > now then return false end
  attempt = attempt + 1
  redis.call('HSET', job, 'previous', present)
end
redis.call('HSET', job, 'owner', owner, 'status', 'running', 'attempts', attempt, 'progress', progress)
redis.call('ZADD', queue, now + lease, id)
return {attempt, redis.call('HGET', job, 'previous')}
