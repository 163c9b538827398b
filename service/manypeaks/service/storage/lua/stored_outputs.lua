-- scripts.py puts this file after common.lua in the scripts that read or write results. A trial's
-- outputs share the hash of the trials, so a replica of any release deletes them with the study.

local function outputs_of(number)
  return redis.call('HGET', TRIALS, 'o' .. number) or ''
end

local function size_of_outputs(number)
  return redis.call('HSTRLEN', TRIALS, 'o' .. number)
end

local function store_outputs(number, outputs)
  if outputs ~= '' then
    redis.call('HSET', TRIALS, 'o' .. number, outputs)
    redis.call('HSET', META, 'with_outputs', 1)
  end
end

-- Returns the payload that keeps an outcome on record once it is withdrawn. It is text, because an
-- older replica takes it for the reason of a failure. `kind` is in lower case.
local function as_withdrawn(kind, payload)
  if has_value(kind) then
    return string.format('withdrawn value: %.17g', number_in(payload))
  end
  return 'withdrawn failure: ' .. payload
end

-- Returns whether a trial's withdrawn result is this one.
local function was_withdrawn(number, record, kind, payload, outputs)
  local old = select(2, outcome_of(record))
  if not has_value(kind) then
    return string.find(old, '^withdrawn failure') ~= nil
  end
  local old_outputs = outputs_of(number)
  return old == as_withdrawn(kind, payload)
    and (outputs == old_outputs or outputs == '' or old_outputs == '')
end

-- Returns the text whose hash stands in IMPORTS for a result. `record` is that of a pending trial.
local function import_key(record, kind, payload)
  return record .. (kind == 'v' and payload or kind == 'i' and payload .. kind or '-')
end

-- Returns a trial's entry in the index that `locating.py` reads: the start of its tag, and its value
-- or else NaN.
local function index_entry(record, kind, payload)
  return string.sub(record, 1, 8) .. (has_value(kind) and payload or NAN)
end
