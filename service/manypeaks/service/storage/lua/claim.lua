#!lua
-- ARGV: uid, the version that the caller has, trials asked for, the claim's milliseconds.
-- Returns nothing if no step is needed or another replica is making one. The claim only saves
-- wasted work: commit.lua is what keeps two steps from both counting.
if not open() then return gone() end

local wanted = shortfall(tonumber(ARGV[3]))
if wanted == 0 or study.claimed_until > now then
  return {}
end
set('claimed_until', now + tonumber(ARGV[4]))
local taken_a_second = 1000 * study.made / math.max(1, now - study.stepped)
return { wanted, allowance() - study.proposed, pending(), taken_a_second, study.stop, snapshot(ARGV[2]) }
