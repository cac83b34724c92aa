#!lua
-- Return 1 if a generation of a model does not exist, and make sure that it never will: a write
-- that was about to create it is turned back by append.lua, and starts again with another.
local record, receipts = unpack(KEYS)
local generation, seconds = unpack(ARGV)
if redis.call('HGET', record, 'generation') == generation then return 0 end
redis.call('HSET', receipts, 'abandoned', '')
redis.call('EXPIRE', receipts, seconds)
return 1
