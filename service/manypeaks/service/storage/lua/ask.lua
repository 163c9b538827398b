#!lua
-- ARGV: uid, count, request id, 1 to lease nothing if a step could supply more, leases allowed,
-- 1 if an outage has only just ended, the worker's name, then any results to record first.
-- Returns the state, 1 if a step could supply more, the leased trials, the results' receipts, and
-- how many leases that had run out were taken back.
if not open() then return gone() end

local count, request, allowed = tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[5])
local receipts, trials, reclaimed = tell_all(8), {}, 0

local function reply(short)
  return { state(), short and 1 or 0, trials, receipts, reclaimed }
end

local function lease(number)
  redis.call('ZADD', LEASES, now + study.lease, number)
  redis.call('HSET', HOLDERS, number, string.format('%s %.0f ', request, now) .. ARGV[7])
  if request ~= '' then
    redis.call('ZADD', REQUESTS, 0, request .. '\0' .. number)
  end
  trials[#trials + 1] = { tonumber(number), redis.call('HGET', TRIALS, number) }
end

local function reclaim(expired)
  reclaimed = #expired
  for _, number in ipairs(expired) do
    if redis.call('HINCRBY', LAPSES, number, 1) < allowed then
      release(number)
    else
      local reason = 'its lease ran out ' .. allowed .. ' times with no result'
      finish(number, redis.call('HGET', TRIALS, number), 'x', reason)
    end
  end
end

local function note_lost_keys()
  set('breakdown', 'Redis has lost some of this study\'s keys, probably by evicting them')
end

if redis.call('EXISTS', SEARCH, TRIALS) < (study.proposed > 0 and 2 or 1) then
  note_lost_keys()
end
if study.breakdown or stopped() then
  return reply(false)
end

local earlier = redis.call('ZRANGE', REQUESTS, '[' .. request .. '\0', '(' .. request .. '\1', 'BYLEX')
if #earlier > 0 then
  for _, entry in ipairs(earlier) do
    lease(string.sub(entry, #request + 2))
  end
  return reply(false)
end

local any_idle = redis.call('ZCOUNT', LEASES, RELEASED, now) > 0

local function idle_between(low, high, limit)
  return any_idle and redis.call('ZRANGE', LEASES, low, high, 'BYSCORE', 'LIMIT', 0, limit) or {}
end

local expired = idle_between('(' .. RELEASED, now, count)
if #expired > 0 and ARGV[6] == '1' then
  -- Handing out other trials meanwhile would change the course of a study with one worker.
  return reply(false)
end
reclaim(expired)
local short = shortfall(count) > 0
if not (short and ARGV[4] == '1') then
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
  note_lost_keys() -- Nothing is ready or outstanding, and the search waits for results.
end
return reply(short)
