-- Goes after common.lua in the scripts that take results.

local function tell(id, kind, payload)
  local number, record = find(id)
  if not number then
    return { 'STATUS_UNKNOWN_TRIAL' }
  end
  local old_kind, old_payload = outcome_of(record)
  old_kind = string.lower(old_kind)
  if old_kind == '' then
    if tonumber(number) < 0 and redis.call('ZSCORE', QUEUE, number) then
      -- As below, for a point to try first.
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
    return { 'STATUS_RECORDED' }
  end
  if old_kind == 'x' and kind == 'v' then
    -- It failed only by being late. The search has let go of it, so it needs the point again.
    set('failed', study.failed - 1)
    if study.last_failure == tonumber(number) then
      set('last_failure', 0)
    end
    finish(number, record, kind, payload, true)
    return { 'STATUS_RECORDED' }
  end
  touch()
  local both_failed = kind ~= 'v' and old_kind ~= 'v'
  if both_failed or (kind == old_kind and number_in(payload) == number_in(old_payload)) then
    return { 'STATUS_REPEATED' }
  end
  return { 'STATUS_CONFLICT', tonumber(number), record }
end

-- From ARGV[first] on come an id, a kind and a payload for each result.
-- Returns a status for each, with the record that stands if it is a conflict.
local function tell_all(first)
  local receipts = {}
  for index = first, #ARGV, 3 do
    receipts[#receipts + 1] = tell(ARGV[index], ARGV[index + 1], ARGV[index + 2])
  end
  return receipts
end
