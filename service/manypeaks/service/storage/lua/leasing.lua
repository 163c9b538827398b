-- scripts.py puts this file after common.lua in the scripts that lease trials. It takes their first
-- arguments.
local count = tonumber(ARGV[2]) -- The most trials to lease.
local request_id = ARGV[3] -- In hexadecimal, or '' if the request has none.
local worker = ARGV[4]
local leases_allowed = tonumber(ARGV[5]) -- A trial fails once this many of its leases have expired.
local in_grace = ARGV[6] == '1' -- Whether an outage has only just ended.

local chosen, reclaimed = {}, 0

local function choose(number)
  chosen[#chosen + 1] = number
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
      end_leases({ number })
    end
  end
end

-- Chooses the repeat that `awaits_repeat` calls for, unless a worker has it.
local function choose_repeat()
  local number = redis.call('HGET', META, 'repeat')
  if not number then
    local best = redis.call('HGET', TRIALS, study.best)
    number = next_added_number()
    redis.call('HSET', TRIALS, number, string.sub(best, 1, TAG_LENGTH + study.point_bytes))
    redis.call('HSET', META, 'repeat', number, 'first_value', select(2, outcome_of(best)))
    set('dequeued', study.dequeued + 1)
    return choose(number)
  end
  local deadline = tonumber(redis.call('ZSCORE', LEASES, number))
  if deadline ~= RELEASED and deadline <= now and not in_grace then
    reclaim({ number })
  end
  if tonumber(redis.call('ZSCORE', LEASES, number)) == RELEASED then
    choose(number)
  end
end

local function note_lost_keys()
  set('breakdown', 'Redis has lost some of this study\'s keys, probably by evicting them')
end

-- Chooses the trials to lease. Returns whether a step of the search could supply more, in which case
-- it chooses none unless `partial` is set.
local function choose_trials(partial)
  if redis.call('EXISTS', SEARCH, TRIALS) < (study.proposed > 0 and 2 or 1) then
    note_lost_keys()
  end
  local rule, repeating = stopped()
  if study.breakdown or rule then
    return false
  end

  -- A repeated request gets the trials that are still leased to its first attempt.
  local earlier =
    redis.call('ZRANGE', REQUESTS, '[' .. request_id .. '\0', '(' .. request_id .. '\1', 'BYLEX')
  if #earlier > 0 then
    for _, entry in ipairs(earlier) do
      choose(string.sub(entry, #request_id + 2))
    end
    return false
  end

  if study.tainted == 1 then
    -- The trials that are ready were chosen with a result that has since been withdrawn.
    return true
  end

  if repeating then
    -- Other workers wait for its result, since their trials are wasted if the objective is exact.
    choose_repeat()
    return false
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
    return false
  end
  reclaim(expired)
  local short = shortfall(count) > 0
  -- The order is: imported points to try first, trials that were handed back, and then new trials.
  if partial or not short then
    while study.queued > 0 and #chosen < count and study.started < allowance() do
      local first = redis.call('ZRANGE', QUEUE, 0, 0)[1]
      if not first then
        note_lost_keys()
        break
      end
      unqueue(first)
      set('dequeued', study.dequeued + 1)
      choose(first)
    end
    for _, number in ipairs(idle_between(RELEASED, RELEASED, count - #chosen)) do
      choose(number)
    end
    local fresh = math.min(count - #chosen, never_started())
    if fresh > 0 then
      for number = study.started + 1, study.started + fresh do
        choose(number)
      end
      set('started', study.started + fresh)
    end
  end
  if #chosen == 0 and not short and state() == 'active' and redis.call('EXISTS', LEASES) == 0 then
    -- The search is waiting for results, and yet no trial is ready or leased.
    note_lost_keys()
  end
  return short
end

-- Leases the chosen trials to this request, and returns the number and the record of each. A command
-- costs more than its arguments, so each key gets only one.
local function lease_chosen()
  if #chosen == 0 then
    return {}
  end
  local deadline = string.format('%.0f', now + study.lease)
  local holder = string.format('%s %.0f ', request_id, now) .. worker
  local leases, holders, requests, trials = {}, {}, {}, {}
  for index, record in ipairs(redis.call('HMGET', TRIALS, unpack(chosen))) do
    local number = chosen[index]
    leases[2 * index - 1], leases[2 * index] = deadline, number
    holders[2 * index - 1], holders[2 * index] = number, holder
    requests[2 * index - 1], requests[2 * index] = '0', request_id .. '\0' .. number
    trials[index] = { tonumber(number), record }
  end
  redis.call('ZADD', LEASES, unpack(leases))
  redis.call('HSET', HOLDERS, unpack(holders))
  if request_id ~= '' then
    redis.call('ZADD', REQUESTS, unpack(requests))
  end
  return trials
end

-- Leases up to `count` trials. Returns the study's state, 1 if a step of the search could supply more
-- trials, the leased trials, the number of expired leases that were taken back, and, if it leased
-- none, the number of trials that workers have. After that reply comes its second item again,
-- as a boolean.
local function lease(partial)
  local short = choose_trials(partial)
  local trials = lease_chosen()
  return { state(), short and 1 or 0, trials, reclaimed, #trials == 0 and pending() or 0 }, short
end
