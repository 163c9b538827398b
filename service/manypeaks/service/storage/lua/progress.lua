#!lua flags=no-writes
-- Returns the study's state and counters, in the order that `replies.to_standing` reads them.

if not open() then return gone() end

local function trial(number, with_outputs)
  local record = redis.call('HGET', TRIALS, number)
  return record and { number, record, with_outputs and outputs_of(number) or '' } or {}
end

local imported, thresholds, noisy, checking, infeasible, with_outputs = unpack(
  redis.call('HMGET', META, 'imported', 'thresholds', 'noisy', 'checking', 'infeasible', 'with_outputs')
)
local withdrawn = redis.call('HMGET', META, 'withdrawn', 'withdrawn_imports')
local backlog = redis.call('LLEN', INBOX)
-- While the search is waiting for a repeat, a result in the inbox may be the first sign of noise.
noisy = noisy or (checking == '1' and backlog > 0 and '' or '0')

return {
  state(), study.breakdown or '', study.budget, study.completed, study.failed, pending(),
  tonumber(imported) or 0, study.stop, trial(study.best, with_outputs), trial(study.last_failure),
  thresholds or '', noisy, study.version, backlog, tonumber(infeasible) or 0,
  tonumber(withdrawn[1]) or 0, tonumber(withdrawn[2]) or 0, study.tainted,
}
