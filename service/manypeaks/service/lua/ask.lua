#!lua
-- ARGV: uid, count, request id, 1 to lease nothing if a step could supply more, leases allowed.
-- Returns the state, 1 if a step could supply more, and the leased trials.
if not open() then return gone() end

local count, request, allowed = tonumber(ARGV[2]), ARGV[3], tonumber(ARGV[5])
local trials = {}

local function lease(number)
  redis.call('ZADD', LEASES, now + study.lease, number)
  if request ~= '' then
    redis.call('HSET', HOLDERS, number, request)
    redis.call('ZADD', REQUESTS, 0, request .. '\0' .. number)
  end
  trials[#trials + 1] = { tonumber(number), redis.call('HGET', TRIALS, number) }
end

local function reclaim_expired()
  local expired = redis.call('ZRANGE', LEASES, '(' .. RELEASED, now, 'BYSCORE', 'LIMIT', 0, count)
  for _, number in ipairs(expired) do
    if redis.call('HINCRBY', LAPSES, number, 1) < allowed then
      release(number)
    else
      local reason = 'its lease ran out ' .. allowed .. ' times with no result'
      finish(number, redis.call('HGET', TRIALS, number), 'x', reason)
    end
  end
end

if study.breakdown then
  return { state(), 0, trials }
end

local earlier = redis.call('ZRANGE', REQUESTS, '[' .. request .. '\0', '(' .. request .. '\1', 'BYLEX')
if #earlier > 0 then
  for _, entry in ipairs(earlier) do
    lease(string.sub(entry, #request + 2))
  end
  return { state(), 0, trials }
end

reclaim_expired()
local short = shortfall(count) > 0
if not (short and ARGV[4] == '1') then
  for _, number in ipairs(redis.call('ZRANGE', LEASES, RELEASED, RELEASED, 'BYSCORE', 'LIMIT', 0, count)) do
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
return { state(), short and 1 or 0, trials }
