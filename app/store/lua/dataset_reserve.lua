#!lua
-- Hold an upload's place in the index of datasets. Each entry ends with its size in bytes.
-- Returns until when, or 0 with the count and the bytes that leave no room.
local index, entry = KEYS[1], ARGV[1]
local size, seconds = tonumber(ARGV[2]), tonumber(ARGV[3])
local most, most_bytes = tonumber(ARGV[4]), tonumber(ARGV[5])
local now = tonumber(redis.call('TIME')[1])

redis.call('ZREMRANGEBYSCORE', index, '-inf', now)
if not redis.call('ZSCORE', index, entry) then
  local others, total = redis.call('ZRANGE', index, 0, -1), 0
  for _, other in ipairs(others) do total = total + (tonumber(other:match(':(%d+)$')) or 0) end
  if #others >= most or total + size > most_bytes then return {0, #others, total} end
end
local expiry = now + seconds + 1  -- `now` was rounded down
redis.call('ZADD', index, expiry, entry)
return {expiry, 0, 0}
