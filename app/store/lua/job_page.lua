#!lua flags=no-writes
--include job_account
-- The id, size and expiry of the jobs that follow the id ARGV[1].
local page = {}
for i, id in ipairs(redis.call('ZRANGE', ids, '(' .. ARGV[1], '+', 'BYLEX', 'LIMIT', 0, ARGV[2])) do
  page[i] = {id, size_of(id), has_ended(id) and redis.call('ZSCORE', expiries, id)}
end
return page
