#!lua flags=no-writes
-- Reads one page of trials. Returns the value of `after_number` for the next page (0 after the last
-- page), and each trial's number, record and outputs, with its holder if it is pending.
local after_number = tonumber(ARGV[2]) -- The page starts after this trial, or at the first if 0.
local count = tonumber(ARGV[3]) -- How many trials to look at. Those that await a worker are omitted.
local wanted = ARGV[4] -- The name of the `Trial.State` to list, which is unspecified for all.
local room = tonumber(ARGV[5]) -- The page ends early if its outputs would take more bytes than this.
local show_withdrawn = ARGV[6] == '1' -- Whether to list withdrawn trials among all.

if not open() then return gone() end

local added, with_outputs = unpack(redis.call('HMGET', META, 'added', 'with_outputs'))
added = tonumber(added) or 0

-- Trials are listed in the order -1, -2, ... -added, and then 1, 2, ... A trial's place is its
-- position in that order, counted from 1.
local function place_of(number)
  return number > 0 and added + number or -number
end

local function number_at(place)
  return place > added and place - added or -place
end

local function is_wanted(name)
  return wanted == name or wanted == 'STATE_UNSPECIFIED' and (show_withdrawn or name ~= 'STATE_WITHDRAWN')
end

local function state_of(kind)
  return has_value(kind) and 'STATE_COMPLETED' or kind == 'w' and 'STATE_WITHDRAWN' or 'STATE_FAILED'
end

local after = place_of(after_number)
local places, more = {}, false
if wanted == 'STATE_PENDING' then
  for _, number in ipairs(redis.call('ZRANGE', LEASES, '(' .. RELEASED, '+inf', 'BYSCORE')) do
    if place_of(tonumber(number)) > after then
      places[#places + 1] = place_of(tonumber(number))
    end
  end
  table.sort(places)
  more = #places > count
else
  for place = after + 1, math.min(after + count, added + study.started) do
    places[#places + 1] = place
  end
  more = after + count < added + study.started
end

local trials = {}
for index = 1, math.min(count, #places) do
  local number = number_at(places[index])
  local record = redis.call('HGET', TRIALS, number)
  local kind = record and string.lower((outcome_of(record)))
  if kind == '' then
    if is_wanted('STATE_PENDING') and is_leased(number) then
      trials[#trials + 1] = { number, record, '', redis.call('HGET', HOLDERS, number) or '' }
    end
  elseif kind and is_wanted(state_of(kind)) then
    room = room - (with_outputs and size_of_outputs(number) or 0)
    if room < 0 and #trials > 0 then
      return { number_at(places[index - 1]), trials }
    end
    trials[#trials + 1] = { number, record, with_outputs and outputs_of(number) or '' }
  end
end
return { more and number_at(places[count]) or 0, trials }
