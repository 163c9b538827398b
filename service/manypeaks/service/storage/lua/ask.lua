#!lua
-- Records any results that come with the request, and then leases up to `count` trials.
-- Returns the study's state, 1 if a step of the search could supply more trials, the leased trials,
-- the results' receipts, the number of expired leases that were taken back, and, if it leased none,
-- the number of trials that workers have.
local count = tonumber(ARGV[2])
local request_id = ARGV[3] -- In hexadecimal, or '' if the request has none.
local worker = ARGV[4]
local partial = ARGV[5] == '1' -- Whether to lease what is ready even if a step could supply more.
local leases_allowed = tonumber(ARGV[6]) -- A trial fails once this many of its leases have expired.
local in_grace = ARGV[7] == '1' -- Whether an outage has only just ended.
local FIRST_RESULT = 8 -- The remaining arguments are results, as `tell_all` reads them.

if not open() then return gone() end

local receipts, trials, reclaimed = tell_all(FIRST_RESULT), {}, 0

local function reply(short)
  return { state(), short and 1 or 0, trials, receipts, reclaimed, #trials == 0 and pending() or 0 }
end

-- Leases a trial to this request, and adds it to the reply.
local function lease(number)
  redis.call('ZADD', LEASES, now + study.lease, number)
  redis.call('HSET', HOLDERS, number, string.format('%s %.0f ', request_id, now) .. worker)
  if request_id ~= '' then
    redis.call('ZADD', REQUESTS, 0, request_id .. '\0' .. number)
  end
  trials[#trials + 1] = { tonumber(number), redis.call('HGET', TRIALS, number) }
end

-- Takes back trials whose leases have expired. Each goes to another worker, unless it has used up
-- its leases, in which case it fails.
local function reclaim(expired)
  reclaimed = #expired
  for _, number in ipairs(expired) do
    if redis.call('HINCRBY', LAPSES, number, 1) < leases_allowed then
      release(number)
    else
      local reason = 'its lease ran out ' .. leases_allowed .. ' times with no result'
      finish(number, redis.call('HGET', TRIALS, number), 'x', reason)
    end
  end
end

-- Leases the repeat that `awaits_repeat` calls for, unless a worker has it.
local function lease_repeat()
  local number = redis.call('HGET', META, 'repeat')
  if not number then
    local best = redis.call('HGET', TRIALS, study.best)
    number = next_added_number()
    redis.call('HSET', TRIALS, number, string.sub(best, 1, TAG_LENGTH + study.point_bytes))
    redis.call('HSET', META, 'repeat', number, 'first_value', select(2, outcome_of(best)))
    set('dequeued', study.dequeued + 1)
    return lease(number)
  end
  local deadline = tonumber(redis.call('ZSCORE', LEASES, number))
  if deadline ~= RELEASED and deadline <= now and not in_grace then
    reclaim({ number })
  end
  if tonumber(redis.call('ZSCORE', LEASES, number)) == RELEASED then
    lease(number)
  end
end

local function note_lost_keys()
  set('breakdown', 'Redis has lost some of this study\'s keys, probably by evicting them')
end

if redis.call('EXISTS', SEARCH, TRIALS) < (study.proposed > 0 and 2 or 1) then
  note_lost_keys()
end
local rule, repeating = stopped()
if study.breakdown or rule then
  return reply(false)
end

-- A repeated request gets the trials that are still leased to its first attempt.
local earlier =
  redis.call('ZRANGE', REQUESTS, '[' .. request_id .. '\0', '(' .. request_id .. '\1', 'BYLEX')
if #earlier > 0 then
  for _, entry in ipairs(earlier) do
    lease(string.sub(entry, #request_id + 2))
  end
  return reply(false)
end

if study.tainted == 1 then
  -- The trials that are ready were chosen with a result that has since been withdrawn.
  return reply(true)
end

if repeating then
  -- Other workers wait for its result, since their trials are wasted if the objective is exact.
  lease_repeat()
  return reply(false)
end

-- A trial is idle if it has been handed back, or if its lease has expired.
local any_idle = redis.call('ZCOUNT', LEASES, RELEASED, now) > 0

local function idle_between(low, high, limit)
  return any_idle and redis.call('ZRANGE', LEASES, low, high, 'BYSCORE', 'LIMIT', 0, limit) or {}
end

local expired = idle_between('(' .. RELEASED, now, count)
if #expired > 0 and in_grace then
  -- Their workers may be about to renew these leases. No other trial is handed out meanwhile,
  -- because that would change the course of a study with one worker.
  return reply(false)
end
reclaim(expired)
local short = shortfall(count) > 0
-- The order is: imported points to try first, trials that were handed back, and then new trials.
if partial or not short then
  while study.queued > 0 and #trials < count and study.started < allowance() do
    local first = redis.call('ZRANGE', QUEUE, 0, 0)[1]
    if not first then
      note_lost_keys()
      break
    end
    unqueue(first)
    set('dequeued', study.dequeued + 1)
    lease(first)
  end
  for _, number in ipairs(idle_between(RELEASED, RELEASED, count - #trials)) do
    lease(number)
  end
  local fresh = math.min(count - #trials, never_started())
  if fresh > 0 then
    for number = study.started + 1, study.started + fresh do
      lease(number)
    end
    set('started', study.started + fresh)
  end
end
if #trials == 0 and not short and state() == 'active' and redis.call('EXISTS', LEASES) == 0 then
  -- The search is waiting for results, and yet no trial is ready or leased.
  note_lost_keys()
end
return reply(short)
