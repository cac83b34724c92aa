#!lua
-- Keep answers beside their idempotency keys, for as long as those live. The arguments come in
-- threes: the key, the field for its answer, and the answer.
local receipts, expiries = unpack(KEYS)
for i = 1, #ARGV, 3 do
  local key, field, answer = unpack(ARGV, i, i + 2)
  local expiry = redis.call('ZSCORE', expiries, key)
  if expiry then
    redis.call('HSET', receipts, field, answer)
    redis.call('ZADD', expiries, expiry, field)
  end
end
return 1
