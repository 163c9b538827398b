#!lua
-- Reserves the next step of the search for the caller. The claim only saves wasted work: it is
-- commit.lua that keeps two steps from both counting.
-- Returns the fields of `replies.Claim`, with the snapshot last. The reply is empty if no step is
-- needed, or if another replica is making one.
local cached_version = ARGV[2] -- The version of the search that the caller already has.
local count = tonumber(ARGV[3]) -- The number of trials that a worker has asked for.
local claim_milliseconds = tonumber(ARGV[4])

if not open() then return gone() end

local wanted = shortfall(count)
if wanted == 0 or is_claimed() then
  return {}
end
if study.claimed_until > now then
  -- A worker is waiting at a replica of the first release, which cannot make this step for it.
  wanted = wanted + 1
end
study.claimed_until = now + claim_milliseconds
redis.call('HSET', META, 'claimed_until', study.claimed_until, 'claim', study.claimed_until)
local taken_a_second = 1000 * study.made / math.max(1, now - study.stepped)
local limit = allowance() - study.proposed
return { wanted, limit, pending(), taken_a_second, study.stop, snapshot(cached_version) }
