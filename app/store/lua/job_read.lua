#!lua flags=no-writes
-- A job's fields. One whose lease has run out is waiting for another replica, so it is queued.
local queue, job, id = KEYS[1], KEYS[2], ARGV[1]
local fields = redis.call('HMGET', job, 'status', 'request', 'attempts', 'owner', 'progress', 'failure')
local time = redis.call('TIME')
local due = tonumber(redis.call('ZSCORE', queue, id))
if fields[1] == 'running' and due and due <= time[1] * 1000 + time[2] / 1000 then
  fields[1] = 'queued'
end
return fields
