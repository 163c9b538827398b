-- scripts.py puts this file before every other script, and defines FORMAT and ROUNDING for it. The
-- keys are described in docs/architecture.md, and the bytes of a trial's record in records.py.

-- Every script's first argument is the uid of the study that the caller means. Each script names its
-- other arguments at its top, one to a line, and store.py passes them by those names.
local uid = ARGV[1]

local META, TRIALS, LEASES, LAPSES, HOLDERS, REQUESTS, INBOX, FIRST_SEARCH, IMPORTS, QUEUE, STATE =
  unpack(KEYS)
-- The key that holds the encoded search. `open` sets it to STATE if `take_over` has moved it there.
local SEARCH = FIRST_SEARCH
local TAG_LENGTH = 12
-- A trial that was handed back stays in LEASES, with this score in place of a deadline.
local RELEASED = 0
-- Lua's `unpack` fails at about 8,000 values. This is even, so that it never splits a pair.
local MOST_UNPACKED = 2000
local NAN = struct.pack('<d', 0 / 0)

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local study = {}

-- Reads the study's counters into `study`. Returns false if the study has been deleted, has been
-- created again with another uid, or has moved to a later format.
local function open()
  local numbers = {
    'format', 'budget', 'lease', 'point_bytes', 'sign', 'proposed', 'started', 'completed', 'failed',
    'best', 'last_failure', 'idle', 'exhausted', 'claimed_until', 'stepped', 'made', 'reserve',
    'queued', 'dequeued', 'moved', 'tainted',
  }
  local values = redis.call('HMGET', META, 'uid', 'version', 'breakdown', 'stop', unpack(numbers))
  study.version, study.breakdown, study.stop = values[2], values[3], values[4] or ''
  for index, name in ipairs(numbers) do
    study[name] = tonumber(values[index + 4]) or 0
  end
  SEARCH = study.moved == 1 and STATE or FIRST_SEARCH
  return values[1] == uid and study.format <= FORMAT
end

-- Returns the error by which store.py learns that its definition of the study is stale.
local function gone()
  return redis.error_reply('GONE the study is not there')
end

-- Changes one of the study's counters, both in `study` and in Redis.
local function set(name, value)
  study[name] = value
  redis.call('HSET', META, name, value)
end

-- Makes a write that changes nothing of importance. WAIT covers only the writes of its own
-- connection, so a repeated request needs one. Without it, the repeat could be acknowledged before
-- the first attempt had reached Redis's replicas.
local function touch()
  set('touched', now)
end

-- Keeps replicas of the first release from reading the search, which they could not follow.
--
-- Such a replica refuses a newer format with a status that stops the workers of its release. But it
-- turns any error from Redis into UNAVAILABLE, which they all retry, on another replica if there is
-- one. So if the study is `shared` with other replicas, the search moves to a key of its own, and
-- the old key becomes a string that cannot be read as a hash. The old replica can still take
-- results, renew leases and hand out trials that are ready. If the study is not shared, waiting
-- would be in vain, and a new format number gets its user a clear refusal.
local function take_over(shared)
  if not shared then
    if study.format == 1 then
      set('format', 2)
    end
  elseif study.moved == 0 and redis.call('EXISTS', FIRST_SEARCH) == 1 then
    redis.call('RENAME', FIRST_SEARCH, STATE)
    redis.call('SET', FIRST_SEARCH, 'moved to ' .. STATE)
    set('moved', 1)
    SEARCH = STATE
  end
end

-- Returns whether a replica has claimed the next step and may be making it. A replica of the first
-- release also makes claims on a search that has moved, but can never act on them. Only later ones
-- repeat the claim's time in `claim`.
local function is_claimed()
  return study.claimed_until > now
    and (study.moved == 0 or tonumber(redis.call('HGET', META, 'claim')) == study.claimed_until)
end

local function claim_until(time)
  redis.call('HSET', META, 'claimed_until', time, 'claim', time)
end

-- One lucky value must not end a noisy study. So its target becomes a rule that needs one point to
-- be counted, which the scripts of the first release then follow too.
local function judge_target_by_means()
  local known, target, optima = unpack(redis.call('HMGET', META, 'noisy', 'target', 'optima'))
  if known == '1' and target ~= '' and optima == '' then
    set('optima', 1)
  end
end

-- Stores the fields of `replies.Verdict`. The count is dropped if the rules have changed since.
local function note_verdict(stop_rules, optima_found, noisy, undecided, all_found)
  if noisy == '1' then
    set('noisy', 1)
  end
  if stop_rules == '' or stop_rules ~= study.stop then
    return
  end
  -- `all_found` holds the rules under which it was true, since an older replica may replace those.
  redis.call('HSET', META, 'found', optima_found, 'all_found', all_found == '1' and stop_rules or '')
  if undecided == '0' then
    redis.call('HDEL', META, 'undecided')
  end
  judge_target_by_means()
end

-- Returns the part of the budget that is left for the search's own trials, after the imported
-- points to try first that have been handed out.
local function allowance()
  return study.budget - study.dequeued
end

-- Returns a number for a trial that the search did not propose.
local function next_added_number()
  return -redis.call('HINCRBY', META, 'added', 1)
end

-- Returns a trial's number and record, or nil if this study has no trial with that id.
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

-- Returns the kind of a record's outcome ('' while it is pending), and then its payload: the bytes
-- of the value, or the reason for the failure.
local function outcome_of(record)
  local at = TAG_LENGTH + study.point_bytes + 1
  return string.sub(record, at, at), string.sub(record, at + 9)
end

-- Returns whether a kind of outcome, in lower case, is that of a completed trial.
local function has_value(kind)
  return kind == 'v' or kind == 'i'
end

local function number_in(bytes)
  return (struct.unpack('<d', bytes))
end

-- Returns whether the study's best value is at least as good as this one.
local function has_reached(value)
  local record = redis.call('HGET', TRIALS, study.best)
  return record and study.sign * number_in(select(2, outcome_of(record))) <= study.sign * value
end

-- Returns whether the best value, which reaches the target, must be repeated before it ends the
-- study. That is so if nothing is known of the noise yet. A study makes one such repeat at most,
-- and none of an imported result or beyond its budget.
local function awaits_repeat()
  local undecided, number = unpack(redis.call('HMGET', META, 'undecided', 'repeat'))
  if not undecided then
    return false
  elseif number then
    return outcome_of(redis.call('HGET', TRIALS, number)) == ''
  end
  return study.exhausted == 0 and study.started < allowance()
    and outcome_of(redis.call('HGET', TRIALS, study.best)) == 'v'
end

-- Marks the study as noisy if this trial is that repeat, and its value differs from the first.
local function judge_repeat(number, value)
  local expected, first = unpack(redis.call('HMGET', META, 'repeat', 'first_value'))
  if tonumber(expected) == tonumber(number)
    and math.abs(value - number_in(first)) > ROUNDING * math.abs(number_in(first)) then
    set('noisy', 1)
    judge_target_by_means()
  end
end

-- Returns the name of the stopping rule that is met, or nil if none is. The second value says
-- whether the target would be met but for `awaits_repeat`.
local function stopped()
  if study.stop == '' then
    return nil
  end
  local target, optima, found, deadline, all_found =
    unpack(redis.call('HMGET', META, 'target', 'optima', 'found', 'deadline', 'all_found'))
  local repeating = false
  if optima ~= '' then
    if tonumber(found) >= tonumber(optima) then
      return 'optima'
    end
  elseif target ~= '' and has_reached(number_in(target)) then
    repeating = awaits_repeat()
    if not repeating then
      return 'target'
    end
  end
  if all_found == study.stop then
    return 'all_found'
  end
  return deadline ~= '' and now >= tonumber(deadline) and 'deadline' or nil, repeating
end

-- Returns 'active', or the reason that the study has ended. replies.py puts each reason into words.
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

-- Forgets which worker and which request hold each trial, so that a repeat of that request no longer
-- returns it.
local function forget_holders(numbers)
  local entries = {}
  for index, holder in ipairs(redis.call('HMGET', HOLDERS, unpack(numbers))) do
    if holder then
      entries[#entries + 1] = string.match(holder, '^%x*') .. '\0' .. numbers[index]
    end
  end
  if #entries > 0 then
    redis.call('HDEL', HOLDERS, unpack(numbers))
    redis.call('ZREM', REQUESTS, unpack(entries))
  end
end

-- Removes all trace of the leases of trials that have finished.
local function end_leases(numbers)
  if #numbers > 0 then
    redis.call('ZREM', LEASES, unpack(numbers))
    redis.call('HDEL', LAPSES, unpack(numbers))
    forget_holders(numbers)
  end
end

-- Makes a leased trial available to the next worker that asks.
local function release(number)
  forget_holders({ number })
  redis.call('ZADD', LEASES, RELEASED, number)
end

-- Removes a point to try first from the queue, and returns whether it was there.
local function unqueue(number)
  local removed = redis.call('ZREM', QUEUE, number) == 1
  if removed then
    set('queued', study.queued - 1)
  end
  return removed
end

-- Makes a feasible trial the study's best, unless the best is as good already.
local function offer_best(number, value)
  if not has_reached(number_in(value)) then
    set('best', tonumber(number))
  end
end

-- Stores an outcome, and adds it to the inbox for the search to observe. If the search is not
-- waiting for this trial, the inbox entry also holds the point.
local function store_outcome(number, record, kind, payload, unexpected)
  local head = string.sub(record, 1, TAG_LENGTH + study.point_bytes)
  local value = has_value(string.lower(kind)) and payload
  if string.lower(kind) == 'v' then
    offer_best(number, value)
  end
  redis.call('HSET', TRIALS, number, head .. kind .. struct.pack('<d', now) .. payload)
  local point = (unexpected or tonumber(number) < 0) and point_of(record) or ''
  redis.call('RPUSH', INBOX, struct.pack('<d', tonumber(number)) .. (value or NAN) .. point)
end

-- Ends a trial that was handed out, and counts it. The caller must then pass it to `end_leases`.
local function finish(number, record, kind, payload, unexpected)
  store_outcome(number, record, kind, payload, unexpected)
  if has_value(kind) then
    set('completed', study.completed + 1)
    if kind == 'i' then
      redis.call('HINCRBY', META, 'infeasible', 1)
    end
    if tonumber(number) < 0 then
      judge_repeat(number, number_in(payload))
    end
  else
    set('failed', study.failed + 1)
    set('last_failure', tonumber(number))
  end
end

-- Returns the number of trials that are leased to workers.
local function pending()
  return redis.call('ZCOUNT', LEASES, '(' .. RELEASED, '+inf')
end

-- Returns the number of proposed trials that fit in the budget and have never been handed out.
local function never_started()
  return math.min(study.proposed, allowance()) - study.started
end

-- Returns how many trials a step of the search should propose so that `count` are ready. It is 0 if
-- enough are ready, or if a step could propose none: a search whose last step proposed nothing has
-- to wait for a new result.
local function shortfall(count)
  local has_news = study.idle == 0 or redis.call('LLEN', INBOX) > 0
  if study.breakdown or study.exhausted == 1 or study.proposed >= allowance() or not has_news then
    return 0
  end
  -- A busy study makes its step while some trials are still in reserve, so that other workers can
  -- take those in the meantime.
  count = count + (study.reserve > 0 and not is_claimed() and study.reserve or 0)
  count = count - never_started() - study.queued
  return count > 0 and math.max(0, count - redis.call('ZCOUNT', LEASES, RELEASED, RELEASED)) or 0
end

-- Returns the search's version, the results that it has not observed, its encoded parts, any changed
-- thresholds, and the number and first value of any repeat for a target. The parts are left out if
-- the caller already has this version. Last come the fields of `replies.Extent` if a result has been
-- withdrawn since the search was made.
local function snapshot(cached_version)
  local parts = study.version ~= cached_version and redis.call('HGETALL', SEARCH) or {}
  local thresholds, number, first =
    unpack(redis.call('HMGET', META, 'thresholds', 'repeat', 'first_value'))
  local inbox = redis.call('LRANGE', INBOX, 0, -1)
  local extent = study.tainted == 0 and {} or {
    study.started, tonumber(redis.call('HGET', META, 'added')) or 0, redis.call('ZRANGE', LEASES, 0, -1),
  }
  return { study.version, inbox, parts, thresholds or '', tonumber(number) or 0, first or '', extent }
end

-- Copies `count` pairs of a field and a value into a hash, starting at ARGV[first]. Returns the
-- index of the argument after them.
local function set_pairs(key, first, count)
  local last = first + 2 * count - 1
  for index = first, last, MOST_UNPACKED do
    redis.call('HSET', key, unpack(ARGV, index, math.min(last, index + MOST_UNPACKED - 1)))
  end
  return last + 1
end
