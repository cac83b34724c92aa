#!lua
--include job_account
-- Queue a job, unless it exists already. Returns its request as stored. Without room, it returns
-- nil if the queue is full, and else the bytes of the other jobs.
local queue, job = KEYS[1], KEYS[2]
local id, request, most = ARGV[1], ARGV[2], tonumber(ARGV[3])
local result_size, most_bytes = tonumber(ARGV[4]), tonumber(ARGV[5])
local stored = redis.call('HGET', job, 'request')
if stored then return stored end
if redis.call('ZCARD', queue) >= most then return false end
local others = held()
if others + record_size(job) + #request + result_size > most_bytes then return others end

redis.call('HSET', job, 'request', request, 'status', 'queued', 'attempts', 0)
redis.call('ZADD', queue, now_ms(), id)
count(id, job, result_size)
return request
