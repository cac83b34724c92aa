#!lua flags=allow-oom
-- Take a job that is due ('take'), or renew a lease and note the progress ('renew').
-- Returns the number of the attempt, or 0 if the job is not this owner's.
local queue, job = KEYS[1], KEYS[2]
local id, owner, action, lease, progress = ARGV[1], ARGV[2], ARGV[3], tonumber(ARGV[4]), ARGV[5]
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)

local due = tonumber(redis.call('ZSCORE', queue, id))
if not due then return 0 end
if redis.call('TYPE', job).ok ~= 'hash' then  -- evicted or overwritten: it must not block the rest
  redis.call('ZREM', queue, id)
  return 0
end
local attempt = tonumber(redis.call('HGET', job, 'attempts')) or 0
if redis.call('HGET', job, 'owner') ~= owner then
  if action ~= 'take' or due > now then return 0 end
  attempt = attempt + 1
end
redis.call('HSET', job, 'owner', owner, 'status', 'running', 'attempts', attempt, 'progress', progress)
redis.call('ZADD', queue, now + lease, id)
return attempt
