#!lua
-- Append a group of batches to a model's log, and create or define the model in the same step.
-- The first line makes a full Redis refuse the script before it starts.
--
-- Returns {outcomes, entries in the log, bytes in the log, 1 if the caller should compact}, with
-- one letter of outcome per batch, or {"stale"} if the model is not the one that was expected.
local record, log, receipts, expiries = unpack(KEYS)
local expected, generation, revision, definition, writer, call = unpack(ARGV, 1, 6)
local keep_ms, compact_entries, compact_bytes, most_entries, most_bytes = unpack(ARGV, 7, 11)
local FIRST_BATCH, PER_BATCH = 12, 4 -- key, fingerprint, rows, entry
local LEASE_MS, WRITER_MS, MOST_ROWS = 10000, 600000, 2 ^ 53

-- tostring keeps only 14 digits.
local function digits(number) return string.format('%.0f', number) end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local stored = redis.call(
  'HMGET', record, 'revision', 'tag', 'seq', 'bytes', 'n_rows', 'base_seq', 'base_bytes', 'lease')
local tag = stored[2] or ''
for i = 3, 8 do stored[i] = tonumber(stored[i] or 0) end
local seq, bytes, n_rows, base_seq, base_bytes, lease = unpack(stored, 3, 8)

local function log_reaches(entries, size)
  return seq - base_seq >= tonumber(entries) or bytes - base_bytes >= tonumber(size)
end

local function answer(outcomes, compact)
  return { outcomes, seq - base_seq, bytes - base_bytes, compact and 1 or 0 }
end

-- A writer makes one call at a time and numbers them, so a repeated call gets its first answer.
local last_call, last_outcomes = string.match(
  redis.call('HGET', receipts, writer) or '0:', '^(%d+):(.*)$')
if tonumber(call) <= tonumber(last_call) then
  return answer(last_outcomes, log_reaches(compact_entries, compact_bytes))
end
if (stored[1] or '') ~= expected then return { 'stale' } end

-- Both fail here, before any write, if their key holds something else.
redis.call('XLEN', log)
local expired = redis.call(
  'ZRANGE', expiries, '-inf', digits(now), 'BYSCORE', 'LIMIT', 0, #ARGV)

if #expired > 0 then
  redis.call('HDEL', receipts, unpack(expired))
  redis.call('ZREM', expiries, unpack(expired))
end

local function keep(field, value, ms)
  redis.call('HSET', receipts, field, value)
  redis.call('ZADD', expiries, digits(now + ms), field)
end

local behind = log_reaches(most_entries, most_bytes)
local outcomes = {}
for i = FIRST_BATCH, #ARGV, PER_BATCH do
  local key, fingerprint, rows, entry = unpack(ARGV, i, i + 3)
  local expiry = key ~= '' and redis.call('ZSCORE', expiries, key)
  local outcome = 'A'
  if expiry and tonumber(expiry) > now then
    outcome = redis.call('HGET', receipts, key) == fingerprint and 'D' or 'R'
  elseif behind then
    outcome = 'B'
  elseif n_rows + rows >= MOST_ROWS then
    outcome = 'O'
  else
    -- Each entry names the one before it, so a reader notices if a failover rewrote the log.
    local previous = tag
    seq, bytes, n_rows, tag = seq + 1, bytes + #entry, n_rows + rows, writer .. ':' .. call
    redis.call('XADD', log, digits(seq) .. '-0', 'after', previous, 'tag', tag, 'entry', entry)
    if key ~= '' then keep(key, fingerprint, keep_ms) end
  end
  outcomes[#outcomes + 1] = outcome
end
outcomes = table.concat(outcomes)

keep(writer, call .. ':' .. outcomes, WRITER_MS)
-- A model that nobody writes to any more loses its receipts with the last of them.
local last_expiry = digits(tonumber(redis.call('ZRANGE', expiries, -1, -1, 'WITHSCORES')[2]))
redis.call('PEXPIREAT', receipts, last_expiry)
redis.call('PEXPIREAT', expiries, last_expiry)

if definition ~= '' then
  redis.call('HSET', record, 'generation', generation, 'revision', revision, 'definition', definition)
end

-- The lease only spares other replicas the same work. Compaction is safe without it.
local compact = log_reaches(compact_entries, compact_bytes) and lease <= now
if compact then lease = now + LEASE_MS end
redis.call('HSET', record, 'tag', tag, 'seq', digits(seq), 'bytes', digits(bytes),
  'n_rows', digits(n_rows), 'lease', digits(lease))
return answer(outcomes, compact)
