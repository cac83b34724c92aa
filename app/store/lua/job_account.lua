-- The account of the jobs' bytes, for the scripts that include it. Its keys are their last three.
-- A job counts with its record and its result, which is an estimate until the job has ended.
local ids, sizes, expiries = unpack(KEYS, #KEYS - 2)
local TOTAL = ' total'  -- a field of `sizes` that no id can spell

local function now_ms()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end

local function size_of(id) return tonumber(redis.call('HGET', sizes, id)) or 0 end

local function record_size(job)
  local size = 1000  -- its short fields, its keys, and its entries here
  for _, field in ipairs({'request', 'failure'}) do
    size = size + (tonumber(redis.pcall('HSTRLEN', job, field)) or 0)
  end
  return size
end

local function forget(id)
  local total = size_of(TOTAL) - size_of(id)
  redis.call('ZREM', ids, id)
  redis.call('ZREM', expiries, id)
  redis.call('HDEL', sizes, id, TOTAL)
  if total > 0 then redis.call('HSET', sizes, TOTAL, string.format('%d', total)) end
end

-- Count a job, for as long as its record lives.
local function count(id, job, result_size)
  local size, expiry = record_size(job) + result_size, redis.call('PEXPIRETIME', job)
  local total = size_of(TOTAL) - size_of(id) + size
  redis.call('ZADD', ids, 0, id)
  redis.call('ZADD', expiries, expiry > 0 and string.format('%d', expiry) or 'inf', id)
  redis.call('HSET', sizes, id, string.format('%d', size), TOTAL, string.format('%d', total))
end

local function has_ended(id) return (redis.call('ZSCORE', expiries, id) or 'inf') ~= 'inf' end

-- The bytes of all jobs. It first forgets those that have expired, a limited number at a time.
local function held()
  local expired = redis.call('ZRANGE', expiries, '-inf', now_ms(), 'BYSCORE', 'LIMIT', 0, 1000)
  for _, id in ipairs(expired) do forget(id) end
  return size_of(TOTAL)
end
