#!lua flags=allow-oom
-- Delete some chunks, KEYS[2...], and the dataset KEYS[1] if ARGV[1] is its token. If that has
-- gained a part since the caller counted ARGV[2], return 0 and delete nothing.
if redis.pcall('HGET', KEYS[1], 'token') == ARGV[1] then
  if (redis.call('HGET', KEYS[1], 'parts') or '1') ~= ARGV[2] then return 0 end
  redis.call('UNLINK', KEYS[1])
end
for i = 2, #KEYS do redis.call('UNLINK', KEYS[i]) end
return 1
