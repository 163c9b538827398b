#!lua
-- Replaces a tainted search with one that was rebuilt from the results that stand. The trials that
-- the old search had proposed, and that no worker has been given, are deleted.
-- Returns 1, or returns 0 and changes nothing if the study has moved on since the rebuild began.
local base_version = ARGV[2] -- The version of the search that the rebuild began from.
local started = tonumber(ARGV[3]) -- How many of its trials had been handed out by then.
local new_version = ARGV[4]
local inbox_used = ARGV[5] -- The number of inbox entries that the new search accounts for.
local exhausted = ARGV[6]
local best = ARGV[7] -- The number of the best feasible trial among its results, or 0.
local optima = ARGV[8] -- That rule as stop.lua takes it. `judge_target_by_means` may have set it.
local stop_rules = ARGV[9] -- This and the next four are the fields of `replies.Verdict`.
local optima_found = ARGV[10]
local noisy = ARGV[11]
local undecided = ARGV[12]
local all_found = ARGV[13]
local FIRST_PART = 14 -- Then come a name and the bytes for each part of the search.

if not open() then return gone() end

if study.version ~= base_version then
  return 0
elseif study.started ~= started or study.stop ~= stop_rules then
  set('claimed_until', 0)
  return 0
end
for number = study.started + 1, study.proposed do
  redis.call('HDEL', TRIALS, number)
end
redis.call('DEL', SEARCH)
set_pairs(SEARCH, FIRST_PART, (#ARGV - FIRST_PART + 1) / 2)
redis.call('LTRIM', INBOX, inbox_used, -1)
redis.call('HDEL', META, 'tainted', 'noisy')
redis.call(
  'HSET', META, 'version', new_version, 'exhausted', exhausted, 'proposed', started, 'idle', 0,
  'claimed_until', 0, 'reserve', 0, 'checking', 0, 'optima', optima
)
if undecided == '1' and stop_rules ~= '' then
  set('undecided', 1)
end
if best ~= '0' then
  offer_best(best, select(2, outcome_of(redis.call('HGET', TRIALS, best))))
end
note_verdict(stop_rules, optima_found, noisy, undecided, all_found)
return 1
