#!lua
-- ARGV: uid, budget, 1 if it may only rise. Returns 0, or the trials started if they are more.
if not open() then return gone() end

touch()
local budget = tonumber(ARGV[2])
if budget > study.budget then
  redis.call('HDEL', META, 'breakdown')
elseif ARGV[3] == '1' then
  return 0
elseif budget < study.started + study.dequeued then
  return study.started + study.dequeued
end
set('budget', budget)
return 0
