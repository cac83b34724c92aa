#!lua flags=allow-oom
-- Make the staged summary the snapshot, and trim the entries that it covers.
-- It is discarded, with 0, if its last entry is no longer in the log: then another replica was
-- further, or the model was deleted, or a failover rewrote the log.
local record, log, snapshot, staged = unpack(KEYS)
local seq, tag, bytes, next_seq = unpack(ARGV)

local last = redis.call('XRANGE', log, seq .. '-0', seq .. '-0')[1]
local size = redis.call('STRLEN', staged)
if not last or last[2][4] ~= tag or size == 0 or redis.call('HLEN', record) == 0 then
  redis.call('UNLINK', staged)
  return 0
end

redis.call('UNLINK', snapshot)
redis.call('RENAME', staged, snapshot)
redis.call('PERSIST', snapshot)
redis.call('XTRIM', log, 'MINID', next_seq .. '-0')
redis.call('HSET', record, 'base_seq', seq, 'base_bytes', bytes, 'snapshot_bytes', size, 'lease', 0)
return 1
