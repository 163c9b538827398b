#!lua
-- ARGV: uid, old version, new version, inbox entries used, exhausted, the number of trials, the
-- number of changed parts, the reserve ('' if the step only took in results), the rules for
-- stopping, the optima that count under them, then the pairs of trials and of parts, then the names
-- of the parts to delete.
-- Returns 0, and changes nothing, if another step came first.
if not open() then return gone() end

if study.version ~= ARGV[2] then
  return 0
end
local trials = tonumber(ARGV[6])
local next_arg = set_pairs(SEARCH, set_pairs(TRIALS, 11, trials), tonumber(ARGV[7]))
for index = next_arg, #ARGV do
  redis.call('HDEL', SEARCH, ARGV[index])
end
redis.call('LTRIM', INBOX, ARGV[4], -1)
local proposing = ARGV[8] ~= ''
redis.call(
  'HSET', META, 'version', ARGV[3], 'exhausted', ARGV[5], 'proposed', study.proposed + trials,
  'idle', proposing and trials == 0 and 1 or 0, 'claimed_until', 0, 'stepped', now, 'made', trials,
  'reserve', ARGV[8]
)
if ARGV[9] ~= '' and ARGV[9] == study.stop then
  set('found', ARGV[10])
end
return 1
