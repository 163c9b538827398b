#!lua flags=no-writes
-- Returns an entry for each of some consecutive trials, as `locating.py` reads them: the start of its
-- tag, and its value or else NaN. There are fewer than `count` only at the end of the trials.
local sign = tonumber(ARGV[2]) -- 1 for the search's own trials, and -1 for the others.
local known = tonumber(ARGV[3]) -- How many of those to pass over.
local count = tonumber(ARGV[4])

if not open() then return gone() end

local total = sign > 0 and study.started or tonumber(redis.call('HGET', META, 'added')) or 0
local numbers = {}
for place = known + 1, math.min(known + count, total) do
  numbers[#numbers + 1] = string.format('%d', sign * place)
end
local entries = #numbers > 0 and redis.call('HMGET', TRIALS, unpack(numbers)) or {}
for index, record in ipairs(entries) do
  local kind, payload = outcome_of(record or '')
  local value = has_value(string.lower(kind)) and payload or NAN
  entries[index] = string.sub(record or NAN, 1, 8) .. value
end
return table.concat(entries)
