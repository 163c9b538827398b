-- scripts.py puts this file after stored_outputs.lua in the scripts that record results.

-- The numbers of the trials that the results have finished. Their leases are ended together.
local finished = {}

-- Stores the correct result of a withdrawn trial as an imported one, at no cost to the budget.
local function correct(number, record, kind, payload, outputs)
  local added = next_added_number()
  store_outcome(added, record, string.upper(kind), payload)
  store_outputs(added, outputs)
  redis.call('HSET', TRIALS, 'c' .. number, added)
  redis.call('HINCRBY', META, 'imported', 1)
end

-- Records one result, unless the trial already has one. Returns the name of a `Receipt.Status`,
-- followed in a conflict by the trial's number and the record that stands.
local function tell(id, kind, payload, outputs)
  local number, record = find(id)
  if not number then
    return { 'STATUS_UNKNOWN_TRIAL' }
  end
  while string.lower((outcome_of(record))) == 'w' do
    if was_withdrawn(number, record, kind, payload, outputs) then
      touch()
      return { 'STATUS_CONFLICT', tonumber(number), record }
    end
    local correction = redis.call('HGET', TRIALS, 'c' .. number)
    if not correction then
      correct(number, record, kind, payload, outputs)
      return { 'STATUS_RECORDED' }
    end
    number, record = correction, redis.call('HGET', TRIALS, correction)
  end
  local old_kind, old_payload = outcome_of(record)
  old_kind = string.lower(old_kind)
  if old_kind == '' then
    if tonumber(number) < 0 and redis.call('ZSCORE', QUEUE, number) then
      -- This point to try first is still queued, so Redis has lost the write that handed it out. It
      -- is counted now, if the budget has room.
      if study.started >= allowance() then
        return { 'STATUS_UNKNOWN_TRIAL' }
      end
      unqueue(number)
      set('dequeued', study.dequeued + 1)
    elseif tonumber(number) > study.started then
      -- Redis has lost its latest writes, and with them the handing out of this trial.
      for skipped = study.started + 1, tonumber(number) - 1 do
        release(skipped)
      end
      set('started', tonumber(number))
    end
    finish(number, record, kind, payload)
    finished[#finished + 1] = number
    store_outputs(number, outputs)
    return { 'STATUS_RECORDED' }
  end
  if old_kind == 'x' and has_value(kind) then
    -- The trial failed only because its leases expired, so a late value replaces the failure. The
    -- search is no longer waiting for the trial, and must be given its point again.
    set('failed', study.failed - 1)
    if study.last_failure == tonumber(number) then
      set('last_failure', 0)
    end
    finish(number, record, kind, payload, true)
    finished[#finished + 1] = number
    store_outputs(number, outputs)
    return { 'STATUS_RECORDED' }
  end
  touch()
  if not (has_value(kind) or has_value(old_kind)) then
    return { 'STATUS_REPEATED' }
  end
  if kind == old_kind and number_in(payload) == number_in(old_payload) then
    local old_outputs = outputs_of(number)
    if old_outputs == '' then
      -- The first attempt may have reached an older replica, which keeps only the value.
      store_outputs(number, outputs)
    end
    if outputs == old_outputs or outputs == '' or old_outputs == '' then
      return { 'STATUS_REPEATED' }
    end
  end
  return { 'STATUS_CONFLICT', tonumber(number), record }
end

-- Records the results that start at ARGV[first], each of which is an id and the three fields of
-- `results.Judged`. Returns the reply of `tell` for each.
local function tell_all(first)
  local receipts = {}
  for index = first, #ARGV, 4 do
    receipts[#receipts + 1] = tell(unpack(ARGV, index, index + 3))
  end
  end_leases(finished)
  return receipts
end
