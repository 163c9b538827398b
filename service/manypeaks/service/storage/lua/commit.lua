#!lua
-- Saves a step of the search: its new state, and the trials that it proposed.
-- Returns 1, or returns 0 and changes nothing if another step was saved first.
local base_version = ARGV[2] -- The version of the search that the step began from.
local new_version = ARGV[3]
local inbox_used = ARGV[4] -- The number of inbox entries that the search has now observed.
local exhausted = ARGV[5] -- 1 if the search has no point left to propose, and otherwise 0.
local reserve = ARGV[6] -- See `replies.Step`. It is '' if the step only observed results.
local stop_rules = ARGV[7] -- This and the next four are the fields of `replies.Verdict`.
local optima_found = ARGV[8]
local noisy = ARGV[9]
local undecided = ARGV[10]
local all_found = ARGV[11]
local shared = ARGV[12] == '1' -- See `take_over`.
local trial_count = tonumber(ARGV[13])
local changed_part_count = tonumber(ARGV[14])
-- Then come a number and a record for each trial, a name and the bytes for each changed part of the
-- search, and last the names of the parts to delete.
local FIRST_TRIAL = 15

if not open() then return gone() end

if study.version ~= base_version then
  return 0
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
return 1
