-- scripts.py puts this file after common.lua in the scripts that claim a step.

-- Reserves the next step of the search for the caller. The claim only saves wasted work: it is
-- commit.lua that keeps two steps from both counting.
-- Returns the fields of `replies.Claim`, with the snapshot last. The reply is empty if no step is
-- needed, or if another replica is making one.
local function claim_step(cached_version, count, claim_milliseconds)
  local wanted = count > 0 and shortfall(count) or 0
  local due = wanted > 0 or study.tainted == 1 or (count == 0 and redis.call('LLEN', INBOX) > 0)
  if not due or study.breakdown or is_claimed() then
    return {}
  end
  if wanted > 0 and study.claimed_until > now then
    -- A worker is waiting at a replica of the first release, which cannot make this step for it.
    wanted = wanted + 1
  end
  claim_until(now + claim_milliseconds)
  local taken_a_second = 1000 * study.made / math.max(1, now - study.stepped)
  local limit = allowance() - study.proposed
  return { wanted, limit, pending(), taken_a_second, study.stop, snapshot(cached_version) }
end
