#!lua flags=allow-oom
-- Remove the entries of the index that start with ARGV[1]. With more arguments, put one in their
-- place that has at least this size and expiry, and remove the entry of the part that has joined,
-- which starts with ARGV[4].
local index, prefix, size, expiry = KEYS[1], ARGV[1], tonumber(ARGV[2]), tonumber(ARGV[3])
for _, entry in ipairs(redis.call('ZRANGE', index, 0, -1)) do
  if entry:sub(1, #prefix) == prefix then
    if size then
      size = math.max(size, tonumber(entry:match(':(%d+)$')) or 0)
      expiry = math.max(expiry, tonumber(redis.call('ZSCORE', index, entry)))
    end
    redis.call('ZREM', index, entry)
  elseif size and entry:sub(1, #ARGV[4]) == ARGV[4] then
    redis.call('ZREM', index, entry)
  end
end
if size then redis.call('ZADD', index, expiry, prefix .. string.format('%d', size)) end
