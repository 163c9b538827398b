#!lua
-- Saves a step of the search: its new state, and the trials that it proposed. It then leases trials
-- to the request that needed the step, unless `count` is 0.
-- Returns the reply of `lease`, or else an empty one. If another step was saved first, it returns nil
-- and changes nothing.
-- The arguments before these are those of leasing.lua.
local base_version = ARGV[7] -- The version of the search that the step began from.
local new_version = ARGV[8]
local inbox_used = ARGV[9] -- The number of inbox entries that the search has now observed.
local exhausted = ARGV[10] -- 1 if the search has no point left to propose, and otherwise 0.
local reserve = ARGV[11] -- See `replies.Step`. It is '' if the step only observed results.
local stop_rules = ARGV[12] -- This and the next four are the fields of `replies.Verdict`.
local optima_found = ARGV[13]
local noisy = ARGV[14]
local undecided = ARGV[15]
local all_found = ARGV[16]
local shared = ARGV[17] == '1' -- See `take_over`.
local trial_count = tonumber(ARGV[18])
local changed_part_count = tonumber(ARGV[19])
-- Then come a number and a record for each trial, a name and the bytes for each changed part of the
-- search, and last the names of the parts to delete.
local FIRST_TRIAL = 20

if not open() then return gone() end

if study.version ~= base_version then
  return nil
end
take_over(shared)
local first_changed_part = set_pairs(TRIALS, FIRST_TRIAL, trial_count)
local first_deleted_part = set_pairs(SEARCH, first_changed_part, changed_part_count)
for index = first_deleted_part, #ARGV do
  redis.call('HDEL', SEARCH, ARGV[index])
end
redis.call('LTRIM', INBOX, inbox_used, -1)
local proposing = reserve ~= ''
redis.call(
  'HSET', META, 'version', new_version, 'exhausted', exhausted,
  'proposed', study.proposed + trial_count, 'idle', proposing and trial_count == 0 and 1 or 0,
  'claimed_until', 0, 'stepped', now, 'made', trial_count, 'reserve', reserve,
  'checking', noisy == '' and 1 or 0
)
note_verdict(stop_rules, optima_found, noisy, undecided, all_found)
if count == 0 then
  return {}
end
open()
return (lease(true))
