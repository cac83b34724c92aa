#!lua
-- Append a group of batches to a model's log, and create or define the model in the same step.
-- The first line makes a full Redis refuse the script before it starts.
--
-- Returns {outcomes, share of the backlog limit in millionths, urgency of a compaction, number and
-- tag of the entry before these}, with one letter of outcome per batch. Returns {"stale"} if the
-- model is not the one that was expected, {"damaged", cause} if it is known to be corrupt, and
-- {"lost"} if a staged entry has gone.
local record, log, receipts, expiries, large, staged, kept = unpack(KEYS)
local expected, generation, revision, definition, writer, call = unpack(ARGV, 1, 6)
local numbers = {}
for i = 7, 11 do numbers[i] = tonumber(ARGV[i]) end
local keep_ms, summary_bytes, backlog_bytes, most_slices, most_stored = unpack(numbers, 7, 11)
local FIRST_BATCH, PER_BATCH = 12, 5 -- keys, fingerprints, rows, kind, entry (if staged, its size)
local LEASE_MS, WRITER_MS, MOST_ROWS, DIGEST = 10000, 600000, 2 ^ 53, 16
local NEVER, SOON, NOW = 0, 1, 2

-- tostring keeps only 14 digits.
local function digits(number) return string.format('%.0f', number) end

local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)
local stored = redis.call('HMGET', record, 'revision', 'tag', 'seq', 'bytes', 'n_rows', 'base_seq',
  'base_bytes', 'base_rows', 'snapshot_bytes', 'slices', 'take_back_seq', 'lease', 'damage')
local tag, damage = stored[2] or '', stored[13]
for i = 3, 12 do
  stored[i] = tonumber(stored[i] or 0)
  if not stored[i] then return { 'damaged', 'Its record cannot be read.' } end
end
local seq, bytes, n_rows, base_seq, base_bytes, base_rows, snapshot_bytes, slices, take_back_seq,
  lease = unpack(stored, 3, 12)

-- Writing a snapshot costs in proportion to its size, so a larger one waits for more log. Slices
-- are not all rewritten, and there are many, so their log stays smaller than they are.
local size = math.max(summary_bytes, snapshot_bytes)
local compact_entries = math.min(math.max(size / 2048, 512), 65536)
local most_entries, most_bytes = 32 * compact_entries, math.max(backlog_bytes, 6 * size)
local compact_bytes = math.min(
  math.max((most_slices > 0 and 0.75 or 2) * size, 262144), most_bytes / 2)

local function log_reaches(entries, log_bytes)
  return seq - base_seq >= entries or bytes - base_bytes >= log_bytes
end

local function urgency()
  if log_reaches(compact_entries, compact_bytes) or take_back_seq > base_seq then return NOW end
  return bytes - base_bytes >= math.max(4 * size, 8192) and SOON or NEVER
end

local function backlog()
  return 1e6 * math.max((seq - base_seq) / most_entries, (bytes - base_bytes) / most_bytes)
end

-- A writer makes one call at a time and numbers them, so a repeated call gets its first answer.
local last_call, last_outcomes = string.match(
  redis.call('HGET', receipts, writer) or '0:', '^(%d+):(.*)$')
if tonumber(call) <= tonumber(last_call) then return { last_outcomes, backlog(), urgency() } end

-- The conditions on the whole call. Those on one batch give its outcome, further down.
if damage then return { 'damaged', damage } end
if (stored[1] or '') ~= expected then return { 'stale' } end
if expected == '' and redis.call('HEXISTS', receipts, 'abandoned') == 1 then return { 'stale' } end
if staged and redis.call('STRLEN', staged) ~= tonumber(ARGV[#ARGV]) then return { 'lost' } end

-- These fail here, before any write, if their key holds something else.
redis.call('XLEN', log)
if staged then redis.call('ZCARD', large) end
local room = #ARGV
for i = FIRST_BATCH, #ARGV, PER_BATCH do room = room + #ARGV[i] / DIGEST end
local expired = redis.call(
  'ZRANGE', expiries, '-inf', digits(now), 'BYSCORE', 'LIMIT', 0, math.min(room, 4096))

if #expired > 0 then
  redis.call('HDEL', receipts, unpack(expired))
  redis.call('ZREM', expiries, unpack(expired))
end

local function keep(field, value, ms)
  redis.call('HSET', receipts, field, value)
  redis.call('ZADD', expiries, digits(now + ms), field)
end

local function digest(digests, at) return string.sub(digests, at, at + DIGEST - 1) end

-- 'D' or 'R' if one of an entry's keys is known, with the same fingerprint or with another.
local function repeated(keys, fingerprints)
  for at = 1, #keys, DIGEST do
    local expiry = redis.call('ZSCORE', expiries, digest(keys, at))
    if expiry and tonumber(expiry) > now then
      local known = redis.call('HGET', receipts, digest(keys, at))
      return known and digest(known, 1) == digest(fingerprints, at) and 'D' or 'R'
    end
  end
end

-- Each row in the log could open a slice. Only the caller can tell whether they really do.
local function may_be_full(rows, length)
  return slices + n_rows - base_rows + rows > most_slices
    or snapshot_bytes + bytes - base_bytes + length > most_stored
end

local behind, first_seq, first_tag = log_reaches(most_entries, most_bytes), seq, tag
local outcomes = {}
for i = FIRST_BATCH, #ARGV, PER_BATCH do
  local keys, fingerprints, rows, kind, entry = unpack(ARGV, i, i + 4)
  local length = staged and tonumber(entry) or #entry
  local outcome = repeated(keys, fingerprints)
    or behind and kind ~= 'take-back' and 'B'
    or n_rows + rows >= MOST_ROWS and 'O'
    or kind == 'slices' and may_be_full(rows, length) and 'F'
    or 'A'
  if outcome == 'A' and length > 0 then -- an empty entry only asks whether its key is known
    -- Each entry names the one before it, so a reader notices if a failover rewrote the log.
    local previous = tag
    seq, bytes, n_rows, tag = seq + 1, bytes + length, n_rows + rows, writer .. ':' .. call
    redis.call('XADD', log, digits(seq) .. '-0', 'after', previous, 'tag', tag,
      staged and 'key' or 'entry', kept or entry)
    if staged then
      redis.call('RENAME', staged, kept)
      redis.call('PERSIST', kept)
      redis.call('ZADD', large, digits(seq), kept)
    end
    for at = 1, #keys, DIGEST do -- a lone fingerprint may have a note after it
      keep(digest(keys, at), #keys == DIGEST and fingerprints or digest(fingerprints, at), keep_ms)
    end
    if kind == 'take-back' then
      take_back_seq = seq
      redis.call('HSET', record, 'take_back_seq', digits(seq))
      redis.call('HINCRBY', record, 'take_backs', 1)
    end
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
  if outcomes ~= '' and outcomes ~= 'A' then return { outcomes, backlog(), NEVER } end
  redis.call('HSET', record, 'generation', generation, 'revision', revision, 'definition', definition)
end

-- The lease only spares other replicas the same work. Compaction is safe without it.
local compact = urgency()
if compact == NOW then
  if lease > now then compact = NEVER else lease = now + LEASE_MS end
end
redis.call('HSET', record, 'tag', tag, 'seq', digits(seq), 'bytes', digits(bytes),
  'n_rows', digits(n_rows), 'lease', digits(lease))
return { outcomes, backlog(), compact, first_seq, first_tag }
