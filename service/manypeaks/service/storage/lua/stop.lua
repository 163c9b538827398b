#!lua
-- Replaces the rules for stopping early. Lua cannot read the message that holds them, so each rule
-- also comes by itself, or as '' if it is not set.
local stop = ARGV[2] -- A serialised `Stop` message.
local target = ARGV[3] -- The bytes of a float64.
local optima = ARGV[4]
local deadline = ARGV[5] -- In milliseconds since the Unix epoch.
local stop_rules = ARGV[6] -- This and the next four are the fields of `replies.Verdict`.
local optima_found = ARGV[7]
local noisy = ARGV[8]
local undecided = ARGV[9]
local all_found = ARGV[10]

if not open() then return gone() end

redis.call(
  'HSET', META, 'stop', stop, 'target', target, 'optima', optima, 'deadline', deadline,
  'found', 0
)
-- Sending the same rules again must not reopen a study that its target has ended.
if stop ~= study.stop and undecided == '1' then
  set('undecided', 1)
end
study.stop = stop
note_verdict(stop_rules, optima_found, noisy, undecided, all_found)
return 1
