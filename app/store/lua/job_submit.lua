#!lua
-- Queue a job, unless it exists already. Returns its request as stored, or nil if there is no room.
local queue, job = KEYS[1], KEYS[2]
local id, request, most = ARGV[1], ARGV[2], tonumber(ARGV[3])
local stored = redis.call('HGET', job, 'request')
if stored then return stored end
if redis.call('ZCARD', queue) >= most then return false end

local time = redis.call('TIME')
redis.call('HSET', job, 'request', request, 'status', 'queued', 'attempts', 0)
redis.call('ZADD', queue, time[1] * 1000 + math.floor(time[2] / 1000), id)
return request
