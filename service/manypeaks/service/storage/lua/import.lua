#!lua
-- Adds results from elsewhere, and points to try first. They are numbered from -1 downwards.
-- Returns how many results and how many points were new.
local FIRST_ENTRY = 2 -- Each entry is the five fields of `imports.Entry`, which `add` receives.

if not open() then return gone() end

-- A batch of at least this many results leaves its entries of the index ready for index.lua.
local LARGE_BATCH = 32

local results, points, entries = 0, 0, {}
local first_place = (tonumber(redis.call('HGET', META, 'added')) or 0) + 1

-- Notes that a result has been imported, and returns whether it is new. The same point with the same
-- outcome is a repeat, unless the ids show two trials of one study: theirs have the same tag.
local function is_new(id, outcome)
  local digest, tag = redis.sha1hex(outcome), string.match(id, '^i?%d+(%-%x+)$')
  if redis.call('HSETNX', IMPORTS, digest, tag and id or '') == 1 then
    return true
  end
  local first = redis.call('HGET', IMPORTS, digest)
  return tag and id ~= first and string.sub(first, -#tag) == tag
    and redis.call('HSETNX', IMPORTS, redis.sha1hex(outcome .. id), '') == 1
end

-- Returns whether an entry is one of the study's own trials. A corrected result of a withdrawn trial
-- is not.
local function is_own(id, record, kind, payload, outputs)
  local number, own = find(id)
  if not own or point_of(own) ~= point_of(record) then
    return false
  end
  local old_kind = string.lower((outcome_of(own)))
  if old_kind == 'w' then
    return kind ~= '' and was_withdrawn(number, own, kind, payload, outputs)
  end
  return kind == '' or old_kind ~= ''
end

-- Adds one entry, unless it is one of the study's own trials or has been imported before. IMPORTS
-- holds a hash of each imported point, and of each imported point together with its outcome.
local function add(id, record, kind, payload, outputs)
  if is_own(id, record, kind, payload, outputs) then
    return
  end
  local point = redis.sha1hex(record)
  local earlier = redis.call('HGET', IMPORTS, point)
  if kind == '' then
    if not earlier then
      local number = next_added_number()
      redis.call('HSET', TRIALS, number, record)
      redis.call('HSET', IMPORTS, point, number)
      redis.call('ZADD', QUEUE, -number, number)
      set('queued', study.queued + 1)
      points = points + 1
    end
  elseif is_new(id, import_key(record, kind, payload)) then
    -- If this point is still queued to be tried, the result takes its place.
    local number = earlier and unqueue(earlier) and earlier or next_added_number()
    redis.call('HSET', IMPORTS, point, number)
    store_outcome(number, record, string.upper(kind), payload)
    store_outputs(number, outputs)
    results = results + 1
    if -tonumber(number) >= first_place then
      entries[#entries + 1] = index_entry(record, kind, payload)
    end
  end
end

for index = FIRST_ENTRY, #ARGV, 5 do
  add(unpack(ARGV, index, index + 4))
end
if points == 0 and #entries >= LARGE_BATCH then
  redis.call('HSET', TRIALS, string.format('n%d', first_place), table.concat(entries))
end
redis.call('HINCRBY', META, 'imported', results)
return { results, points }
