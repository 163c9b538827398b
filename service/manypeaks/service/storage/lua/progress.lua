#!lua flags=no-writes
-- Returns the study's state and counters, in the order that `replies.to_standing` reads them.

if not open() then return gone() end

local function trial(number)
  local record = redis.call('HGET', TRIALS, number)
  return record and { number, record } or {}
end

local imported, thresholds, noisy = unpack(redis.call('HMGET', META, 'imported', 'thresholds', 'noisy'))
local backlog = redis.call('LLEN', INBOX)
-- The first release asks for no repeats, so a search that only it has stepped counts as exact.
if not noisy and (backlog == 0 or study.moved == 0 and study.format == 1) then
  noisy = '0'
end

return {
  state(), study.breakdown or '', study.budget, study.completed, study.failed, pending(),
  tonumber(imported) or 0, study.stop, trial(study.best), trial(study.last_failure),
  thresholds or '', noisy or '', study.version, backlog,
}
