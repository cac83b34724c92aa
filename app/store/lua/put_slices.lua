#!lua
-- Store some of the slices that a compaction has changed, as the fields `<token>:<number>`. No
-- reader knows of them until compact.lua swaps in the snapshot that names them.
--
-- A large slice comes alone and staged, with its size as the argument. It moves to a key of its
-- own, and its field is empty.
--
-- Returns 0, and stores nothing, if that swap can no longer succeed. So a slow compaction cannot
-- bring back rows that were taken back meanwhile.
local record, slices, unswapped, large, staged, kept = unpack(KEYS)
local generation, base_seq, token, first = unpack(ARGV, 1, 4)
local FIRST_SLICE = 5

local stored = redis.call('HMGET', record, 'generation', 'base_seq')
local written = tonumber(redis.call('HGET', unswapped, token) or 0)
local number = tonumber(first)
if stored[1] ~= generation or (stored[2] or '0') ~= base_seq or written < number then return 0 end

if staged and written == number then -- and not if this call is repeated
  if redis.call('STRLEN', staged) ~= tonumber(ARGV[FIRST_SLICE]) then return 0 end
  redis.call('ZADD', large, '+inf', kept) -- no entry of the log has this number
  redis.call('RENAME', staged, kept)
  redis.call('PERSIST', kept)
end
for i = FIRST_SLICE, #ARGV do
  redis.call('HSET', slices, token .. ':' .. number, staged and '' or ARGV[i])
  number = number + 1
end
redis.call('HSET', unswapped, token, math.max(number, written))
return 1
