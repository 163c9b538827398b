#!lua
-- Replaces the tolerance and the window, which the search takes up whenever it is next loaded.
local thresholds = ARGV[2] -- As `Thresholds.to_bytes` gives them.
local new_version = ARGV[3]
local shared = ARGV[4] == '1' -- See `take_over`.
local stop_rules = ARGV[5] -- This and the next four are the fields of `replies.Verdict`.
local optima_found = ARGV[6]
local noisy = ARGV[7]
local undecided = ARGV[8]
local all_found = ARGV[9]

if not open() then return gone() end

take_over(shared)
-- The new version keeps a step that began under the old thresholds from being saved. A search that
-- was waiting for results may have work to propose under the new ones.
redis.call(
  'HSET', META, 'thresholds', thresholds, 'version', new_version, 'claimed_until', 0, 'idle', 0
)
note_verdict(stop_rules, optima_found, noisy, undecided, all_found)
return 1
