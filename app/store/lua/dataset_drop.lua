#!lua flags=allow-oom
-- Delete one upload's chunks, KEYS[2...], and the dataset KEYS[1] if it is made of them.
if redis.pcall('HGET', KEYS[1], 'token') == ARGV[1] then redis.call('DEL', KEYS[1]) end
for i = 2, #KEYS do redis.call('DEL', KEYS[i]) end
