#!lua flags=no-writes
-- Returns the `index_entry` of each of some consecutive trials. There are `count` or more, except at
-- the end of the trials.
local sign = tonumber(ARGV[2]) -- 1 for the search's own trials, and -1 for the others.
local known = tonumber(ARGV[3]) -- How many of those to pass over.
local count = tonumber(ARGV[4])

if not open() then return gone() end

local total = sign > 0 and study.started or tonumber(redis.call('HGET', META, 'added')) or 0
local entries, place = {}, known + 1
while place <= math.min(known + count, total) do
  -- import.lua leaves the entries of a large batch ready, under the place of its first trial.
  local entry = sign < 0 and redis.call('HGET', TRIALS, string.format('n%d', place))
  if not entry then
    local record = redis.call('HGET', TRIALS, string.format('%d', sign * place)) or NAN
    local kind, payload = outcome_of(record)
    entry = index_entry(record, string.lower(kind), payload)
  end
  entries[#entries + 1] = entry
  place = place + #entry / 16
end
return table.concat(entries)
