#!lua
-- Replace the record of the dataset KEYS[1] by one with a further part, if it still has the token
-- and the number of parts that the caller saw. KEYS[2...] are all chunks, which get the new expiry.
local token, n_parts, record, expiry = ARGV[1], ARGV[2], ARGV[3], ARGV[4]
local stored = redis.call('HMGET', KEYS[1], 'token', 'parts')
if stored[1] ~= token or (stored[2] or '1') ~= n_parts then return 'stale' end
for i = 2, #KEYS do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 'incomplete' end
end

redis.call('HSET', KEYS[1], 'record', record, 'parts', n_parts + 1)
for _, key in ipairs(KEYS) do redis.call('EXPIREAT', key, expiry) end
return 'appended'
