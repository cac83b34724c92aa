#!lua
-- Hold an upload's place in the index of datasets. Each entry ends with its size in bytes, and
-- one that starts with + is a part on its way into a dataset.
-- Returns until when, or 0 if there is no room, and the count and the bytes of the others.
local index, entry = KEYS[1], ARGV[1]
local size, seconds = tonumber(ARGV[2]), tonumber(ARGV[3])
local most, most_bytes = tonumber(ARGV[4]), tonumber(ARGV[5])
local now = tonumber(redis.call('TIME')[1])

local function is_dataset(name) return name:sub(1, 1) ~= '+' end

redis.call('ZREMRANGEBYSCORE', index, '-inf', now)
local count, total = 0, 0
if not redis.call('ZSCORE', index, entry) then
  for _, other in ipairs(redis.call('ZRANGE', index, 0, -1)) do
    if is_dataset(other) then count = count + 1 end
    total = total + (tonumber(other:match(':(%d+)$')) or 0)
  end
  if (is_dataset(entry) and count >= most) or total + size > most_bytes then
    return {0, count, total}
  end
end
local expiry = now + seconds + 1  -- `now` was rounded down
redis.call('ZADD', index, expiry, entry)
return {expiry, count, total}
