-- scripts.py puts this file before every other script, and defines FORMAT for it. The keys are
-- described in docs/architecture.md, and the bytes of a trial's record in records.py.

-- Every script's first argument is the uid of the study that the caller means. Each script names its
-- other arguments at its top, one to a line, and store.py passes them by those names.
local uid = ARGV[1]

local META, TRIALS, LEASES, LAPSES, HOLDERS, REQUESTS, INBOX, SEARCH, IMPORTS, QUEUE = unpack(KEYS)
local TAG_LENGTH = 12
local RELEASED = 0 -- in place of a lease's deadline
local NAN = struct.pack('<d', 0 / 0)

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local study = {}

-- Reads the study's counters. False if it is gone, made again, or moved to another format.
local function open()
  local numbers = {
    'format', 'budget', 'lease', 'point_bytes', 'sign', 'proposed', 'started', 'completed', 'failed',
    'best', 'last_failure', 'idle', 'exhausted', 'claimed_until', 'stepped', 'made', 'reserve',
    'queued', 'dequeued',
  }
  local values = redis.call('HMGET', META, 'uid', 'version', 'breakdown', 'stop', unpack(numbers))
  study.version, study.breakdown, study.stop = values[2], values[3], values[4] or ''
  for index, name in ipairs(numbers) do
    study[name] = tonumber(values[index + 4]) or 0
  end
  return values[1] == uid and study.format == FORMAT
end

local function gone()
  return redis.error_reply('GONE the study is not there')
end

local function set(name, value)
  study[name] = value
  redis.call('HSET', META, name, value)
end

-- WAIT covers only its own connection's writes. So a repeat, which changes nothing, writes this,
-- and is not acknowledged until the first attempt has reached Redis's replicas too.
local function touch()
  set('touched', now)
end

-- The budget that is left to the search, once the points to try first have had their share.
local function allowance()
  return study.budget - study.dequeued
end

-- A trial's number and record, or nil if this study has no such id.
local function find(id)
  local letter, digits, tag = string.match(id, '^(i?)([1-9]%d*)%-(%x+)$')
  local number = digits and (letter == 'i' and '-' or '') .. digits
  local record = number and tonumber(number) <= allowance() and redis.call('HGET', TRIALS, number)
  if record and string.sub(record, 1, TAG_LENGTH) == tag then
    return number, record
  end
end

local function point_of(record)
  return string.sub(record, TAG_LENGTH + 1, TAG_LENGTH + study.point_bytes)
end

-- The kind of a record's outcome ('' while it is pending), and the value's bytes or the reason.
local function outcome_of(record)
  local at = TAG_LENGTH + study.point_bytes + 1
  return string.sub(record, at, at), string.sub(record, at + 9)
end

local function number_in(bytes)
  return (struct.unpack('<d', bytes))
end

-- Whether the best value is at least as good as this one.
local function has_reached(value)
  local record = redis.call('HGET', TRIALS, study.best)
  return record and study.sign * number_in(select(2, outcome_of(record))) <= study.sign * value
end

-- Which of the rules for stopping early is met, if any.
local function stopped()
  if study.stop == '' then
    return nil
  end
  local target, optima, found, deadline =
    unpack(redis.call('HMGET', META, 'target', 'optima', 'found', 'deadline'))
  if optima ~= '' then
    if tonumber(found) >= tonumber(optima) then
      return 'optima'
    end
  elseif target ~= '' and has_reached(number_in(target)) then
    return 'target'
  end
  return deadline ~= '' and now >= tonumber(deadline) and 'deadline' or nil
end

local function state()
  local finished, rule = study.completed + study.failed, stopped()
  if study.breakdown then
    return 'broken'
  elseif rule and rule ~= 'deadline' then
    return rule
  elseif finished >= study.budget then
    return 'spent'
  elseif study.exhausted == 1 and finished >= study.proposed + study.dequeued + study.queued then
    return 'exhausted'
  end
  return rule or 'active'
end

local function is_leased(number)
  return (tonumber(redis.call('ZSCORE', LEASES, number)) or RELEASED) ~= RELEASED
end

local function forget_holder(number)
  local holder = redis.call('HGET', HOLDERS, number)
  if holder then
    redis.call('HDEL', HOLDERS, number)
    redis.call('ZREM', REQUESTS, string.match(holder, '^%x*') .. '\0' .. number)
  end
end

local function release(number)
  forget_holder(number)
  redis.call('ZADD', LEASES, RELEASED, number)
end

-- Takes a point to try first out of the queue, if it is there.
local function unqueue(number)
  local removed = redis.call('ZREM', QUEUE, number) == 1
  if removed then
    set('queued', study.queued - 1)
  end
  return removed
end

-- Stores an outcome, and queues it for the search: with its point, if the search is not expecting it.
local function store_outcome(number, record, kind, payload, unexpected)
  local head = string.sub(record, 1, TAG_LENGTH + study.point_bytes)
  local value = string.lower(kind) == 'v' and payload
  if value and not has_reached(number_in(value)) then
    set('best', tonumber(number))
  end
  redis.call('HSET', TRIALS, number, head .. kind .. struct.pack('<d', now) .. payload)
  local point = (unexpected or tonumber(number) < 0) and point_of(record) or ''
  redis.call('RPUSH', INBOX, struct.pack('<d', tonumber(number)) .. (value or NAN) .. point)
end

-- Ends a trial that was handed out, and counts it.
local function finish(number, record, kind, payload, unexpected)
  store_outcome(number, record, kind, payload, unexpected)
  redis.call('ZREM', LEASES, number)
  redis.call('HDEL', LAPSES, number)
  forget_holder(number)
  if kind == 'v' then
    set('completed', study.completed + 1)
  else
    set('failed', study.failed + 1)
    set('last_failure', tonumber(number))
  end
end

local function pending()
  return redis.call('ZCOUNT', LEASES, '(' .. RELEASED, '+inf')
end

local function never_started()
  return math.min(study.proposed, allowance()) - study.started
end

-- How many of `count` trials are not ready but could come from a step of the search.
local function shortfall(count)
  local has_news = study.idle == 0 or redis.call('LLEN', INBOX) > 0
  if study.breakdown or study.exhausted == 1 or study.proposed >= allowance() or not has_news then
    return 0
  end
  -- A busy study steps early, and other workers live on the reserve meanwhile.
  count = count + (study.claimed_until > now and 0 or study.reserve)
  count = count - never_started() - study.queued
  return count > 0 and math.max(0, count - redis.call('ZCOUNT', LEASES, RELEASED, RELEASED)) or 0
end

-- The search's version, the results it has not seen, and its parts unless the caller has them.
local function snapshot(cached_version)
  local parts = study.version ~= cached_version and redis.call('HGETALL', SEARCH) or {}
  return { study.version, redis.call('LRANGE', INBOX, 0, -1), parts }
end

local function set_pairs(key, first, count)
  for index = first, first + 2 * count - 1, 2 do
    redis.call('HSET', key, ARGV[index], ARGV[index + 1])
  end
  return first + 2 * count
end
