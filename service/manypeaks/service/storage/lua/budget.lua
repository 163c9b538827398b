#!lua
-- Changes the budget. Raising it also lets a study that has broken down try again.
-- Returns 0, or the number of trials handed out if the budget cannot go below it.
local budget = tonumber(ARGV[2])
local only_raise = ARGV[3] == '1' -- Whether to ignore a budget that is lower than the present one.

if not open() then return gone() end

touch()
if budget > study.budget then
  redis.call('HDEL', META, 'breakdown')
elseif only_raise then
  return 0
elseif budget < study.started + study.dequeued then
  return study.started + study.dequeued
end
set('budget', budget)
return 0
