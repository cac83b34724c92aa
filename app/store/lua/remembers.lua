#!lua flags=no-writes
-- 1 if an idempotency key is known, by Redis's own clock, for at least so many more seconds.
local expiry = redis.call('ZSCORE', KEYS[1], ARGV[1])
return expiry and tonumber(expiry) > (redis.call('TIME')[1] + ARGV[2]) * 1000 and 1 or 0
