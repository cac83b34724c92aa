#!lua
-- Add a member to the index of models, unless the index is full.
local index, member, most = KEYS[1], ARGV[1], tonumber(ARGV[2])
if not redis.call('ZSCORE', index, member) and redis.call('ZCARD', index) >= most then return 0 end
redis.call('ZADD', index, 0, member)
return 1
