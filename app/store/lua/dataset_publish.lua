#!lua
-- Turn an upload's chunks, KEYS[2...], into the dataset KEYS[1], unless another upload was first.
local token, record, expiry = ARGV[1], ARGV[2], ARGV[3]
local owner = redis.call('HGET', KEYS[1], 'token')
if owner then return owner == token and 'published' or 'taken' end
for i = 2, #KEYS do
  if redis.call('EXISTS', KEYS[i]) == 0 then return 'incomplete' end
end

redis.call('HSET', KEYS[1], 'token', token, 'record', record)
for _, key in ipairs(KEYS) do redis.call('EXPIREAT', key, expiry) end
return 'published'
