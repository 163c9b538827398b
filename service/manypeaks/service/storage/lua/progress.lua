#!lua flags=no-writes
-- Returns the study's state and counters, in the order that `replies.to_study` reads them.

if not open() then return gone() end

local function trial(number)
  local record = redis.call('HGET', TRIALS, number)
  return record and { number, record } or {}
end

return {
  state(), study.breakdown or '', study.budget, study.completed, study.failed, pending(),
  tonumber(redis.call('HGET', META, 'imported')) or 0, study.stop, trial(study.best),
  trial(study.last_failure),
}
