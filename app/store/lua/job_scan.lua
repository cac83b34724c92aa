#!lua flags=no-writes
--include job_account
-- One step of a search for the jobs that the account does not know to have ended. It is a script,
-- so that on a Cluster it runs on the jobs' node. Returns the next cursor, and their ids.
local cursor, prefix = ARGV[1], ARGV[2]
local found = cursor == '0' and redis.call('ZRANGE', expiries, 'inf', 'inf', 'BYSCORE') or {}
local step = redis.pcall('SCAN', cursor, 'MATCH', prefix .. '*', 'COUNT', 1000)
if step.err then return {'0', found} end
for _, key in ipairs(step[2]) do
  local id = key:sub(#prefix + 1)
  if size_of(id) == 0 and not id:find(':') then found[#found + 1] = id end
end
return {step[1], found}
