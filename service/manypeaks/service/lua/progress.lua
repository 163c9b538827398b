#!lua flags=no-writes
if not open() then return gone() end

local function trial(number)
  return number > 0 and { number, redis.call('HGET', TRIALS, number) } or {}
end

local pending = redis.call('ZCOUNT', LEASES, '(' .. RELEASED, '+inf')
return {
  state(), study.breakdown or '', study.budget, study.completed, study.failed, pending,
  trial(study.best), trial(study.last_failure),
}
