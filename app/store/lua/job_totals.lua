#!lua flags=allow-oom
--include job_account
-- The bytes of all jobs, and those of the unfinished ones, whose results are yet to be written.
local awaited = 0
for _, id in ipairs(redis.call('ZRANGE', expiries, 'inf', 'inf', 'BYSCORE')) do
  awaited = awaited + size_of(id)
end
return {held(), awaited}
