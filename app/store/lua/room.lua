#!lua flags=no-writes
-- The memory that the node of KEYS[1] uses, and its maxmemory: 0 if it has none, or will not tell.
local report = redis.pcall('INFO', 'memory')
if type(report) ~= 'string' then return {0, 0} end
local function field(name) return tonumber(report:match('\n' .. name .. ':(%d+)')) or 0 end
return {field('used_memory') - field('mem_not_counted_for_evict'), field('maxmemory')}
