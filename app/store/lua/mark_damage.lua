#!lua flags=allow-oom
-- Note in a model's record why it is corrupt, or with an empty cause that it no longer is. Another
-- generation is left alone.
local record, generation, cause = KEYS[1], ARGV[1], ARGV[2]
if redis.call('HGET', record, 'generation') ~= generation then return 0 end
if cause == '' then return redis.call('HDEL', record, 'damage') end
return redis.call('HSET', record, 'damage', cause)
