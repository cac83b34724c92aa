#!lua flags=allow-oom
-- Delete one generation of a model. Repeated, it leaves a later generation alone.
-- A record too damaged to name its generation goes too.
local generation = redis.pcall('HGET', KEYS[1], 'generation')
if generation == ARGV[1] or type(generation) ~= 'string' then redis.call('DEL', KEYS[1]) end
return redis.call('DEL', unpack(KEYS, 2))
