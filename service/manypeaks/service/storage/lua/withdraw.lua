#!lua
-- Withdraws results, and marks the search as tainted until `rebuilt.lua` replaces it.
-- Returns how many results were withdrawn, how many points to try were removed, and how many results
-- had been withdrawn before. If an id is wrong, it changes nothing and returns the id and the cause.
local new_version = ARGV[2]
local shared = ARGV[3] == '1' -- See `take_over`.
local id_count = tonumber(ARGV[4])
-- Then come the ids, and then the first four fields of each `imports.Entry` that is to be forgotten.
local FIRST_ID = 5

if not open() then return gone() end

local first_entry = FIRST_ID + id_count
for index = FIRST_ID, first_entry - 1 do
  local _, record = find(ARGV[index])
  if not record or outcome_of(record) == '' then
    return { ARGV[index], record and 'pending' or 'unknown' }
  end
end

local withdrawn, dequeued, repeated = 0, 0, 0

-- A trial of the study's own moves to the count of failures, so that its budget stays spent for a
-- replica of any release. `replies.to_standing` takes it out of that count again.
local function count_out(kind, imported)
  if imported then
    redis.call('HINCRBY', META, 'imported', -1)
    redis.call('HINCRBY', META, 'withdrawn_imports', 1)
    return
  end
  redis.call('HINCRBY', META, 'withdrawn', 1)
  if has_value(kind) then
    set('completed', study.completed - 1)
    set('failed', study.failed + 1)
    redis.call('HINCRBY', META, 'infeasible', kind == 'i' and -1 or 0)
  end
end

local function withdraw(number, record)
  local stored_kind, payload = outcome_of(record)
  local kind, at = string.lower(stored_kind), TAG_LENGTH + study.point_bytes
  if kind == 'w' then
    repeated = repeated + 1
    return
  end
  local imported, time = kind ~= stored_kind, string.sub(record, at + 2, at + 9)
  local outcome = (imported and 'W' or 'w') .. time .. as_withdrawn(kind, payload)
  redis.call('HSET', TRIALS, number, string.sub(record, 1, at) .. outcome)
  count_out(kind, imported)
  for _, name in ipairs({ 'best', 'last_failure' }) do
    if study[name] == tonumber(number) then
      set(name, 0)
    end
  end
  withdrawn = withdrawn + 1
end

-- Undoes what import.lua has noted about an entry, so that it can be imported again.
local function forget(id, record, kind, payload)
  local point = redis.sha1hex(record)
  local number = redis.call('HGET', IMPORTS, point)
  if kind ~= '' then
    local key = import_key(record, kind, payload)
    redis.call('HDEL', IMPORTS, redis.sha1hex(key), redis.sha1hex(key .. id))
    if number and outcome_of(redis.call('HGET', TRIALS, number)) == 'W' then
      redis.call('HDEL', IMPORTS, point)
    end
  elseif number and unqueue(number) then
    redis.call('HDEL', TRIALS, number)
    redis.call('HDEL', IMPORTS, point)
    dequeued = dequeued + 1
  end
end

for index = FIRST_ID, first_entry - 1 do
  withdraw(find(ARGV[index]))
end
for index = first_entry, #ARGV, 4 do
  forget(unpack(ARGV, index, index + 3))
end
touch()
if withdrawn > 0 then
  take_over(shared)
  -- The new version keeps a step that has seen these results from being saved. One of them may also
  -- have broken the search, or have been the value that a repeat was to confirm.
  redis.call('HSET', META, 'tainted', 1, 'version', new_version, 'claimed_until', 0, 'found', 0)
  redis.call('HDEL', META, 'breakdown', 'repeat', 'first_value', 'all_found')
end
return { withdrawn, dequeued, repeated }
