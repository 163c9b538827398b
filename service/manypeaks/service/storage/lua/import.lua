#!lua
-- ARGV: uid, then for each trial the id that it had, a new record, a kind ('' for a point to try
-- first) and a payload. These trials are numbered from -1 downwards.
-- Returns how many results and points were added, and the length of the inbox.
if not open() then return gone() end

local results, points = 0, 0

local function next_number()
  return -redis.call('HINCRBY', META, 'added', 1)
end

local function add(id, record, kind, payload)
  local _, own = find(id)
  if own and (kind == '' or outcome_of(own) ~= '') and point_of(own) == point_of(record) then
    return
  end
  local point = redis.sha1hex(record)
  local earlier = redis.call('HGET', IMPORTS, point)
  if kind == '' then
    if not earlier then
      local number = next_number()
      redis.call('HSET', TRIALS, number, record)
      redis.call('HSET', IMPORTS, point, number)
      redis.call('ZADD', QUEUE, -number, number)
      set('queued', study.queued + 1)
      points = points + 1
    end
  elseif redis.call('HSETNX', IMPORTS, redis.sha1hex(record .. (kind == 'v' and payload or '-')), '') == 1 then
    -- A point that still waits to be tried need not be.
    local number = earlier and unqueue(earlier) and earlier or next_number()
    redis.call('HSET', IMPORTS, point, number)
    store_outcome(number, record, string.upper(kind), payload)
    results = results + 1
  end
end

for index = 2, #ARGV, 4 do
  add(unpack(ARGV, index, index + 3))
end
redis.call('HINCRBY', META, 'imported', results)
return { results, points, redis.call('LLEN', INBOX) }
