#!lua flags=allow-oom
-- Make the staged value the snapshot, trim the entries that it covers, and delete the slices that
-- it no longer names.
--
-- It is discarded, with 0, if its last entry is no longer in the log: then another replica was
-- further, or the model was deleted, or a failover rewrote the log. A snapshot of slices builds on
-- the one before it, which must still be there too.
local record, log, snapshot, large, slices, unswapped, staged = unpack(KEYS)
local seq, tag, bytes, next_seq, size, stored_bytes = unpack(ARGV, 1, 6)
local base_seq, token, written, n_slices, n_rows, removed = unpack(ARGV, 7, 12)
local FIRST_OBSOLETE, CHUNK = 13, 1000

local function drop_large(key)
  redis.call('UNLINK', key)
  redis.call('ZREM', large, key)
end

-- A large slice's own key goes with its field.
local function drop_large_slices()
  for _, key in ipairs(redis.call('ZRANGE', large, '+inf', '+inf', 'BYSCORE')) do
    if redis.call('HEXISTS', slices, string.sub(key, #slices + 2)) == 0 then drop_large(key) end
  end
end

local function drop_slices_of(other)
  for number = 0, (redis.call('HGET', unswapped, other) or 0) - 1 do
    redis.call('HDEL', slices, other .. ':' .. number)
  end
  redis.call('HDEL', unswapped, other)
end

local last = redis.call('XRANGE', log, seq .. '-0', seq .. '-0')[1]
local fits = last and last[2][4] == tag and redis.call('HLEN', record) > 0
  and redis.call('STRLEN', staged) == tonumber(size)
if token then
  fits = fits and (redis.call('HGET', record, 'base_seq') or '0') == base_seq
    and (redis.call('HGET', unswapped, token) or '0') == written
end
if not fits then
  if token then
    drop_slices_of(token)
    drop_large_slices()
  end
  return 0
end

redis.call('UNLINK', snapshot)
redis.call('RENAME', staged, snapshot)
redis.call('PERSIST', snapshot)
redis.call('XTRIM', log, 'MINID', next_seq .. '-0')
for _, key in ipairs(redis.call('ZRANGE', large, '-inf', seq, 'BYSCORE')) do drop_large(key) end
redis.call('HSET', record, 'base_seq', seq, 'base_bytes', bytes, 'snapshot_bytes', stored_bytes,
  'lease', 0)

if token then
  redis.call('HSET', record, 'slices', n_slices, 'base_rows', n_rows, 'removed', removed)
  -- Any other compaction has now lost the race, or was killed.
  redis.call('HDEL', unswapped, token)
  for _, other in ipairs(redis.call('HKEYS', unswapped)) do drop_slices_of(other) end
  for i = FIRST_OBSOLETE, #ARGV, CHUNK do
    redis.call('HDEL', slices, unpack(ARGV, i, math.min(i + CHUNK - 1, #ARGV)))
  end
  drop_large_slices()
end
return 1
