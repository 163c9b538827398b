#!lua flags=no-writes
-- Reads the trials whose numbers follow the named arguments. Returns how many numbers have been given
-- out below zero and above it, and then a record and outputs for each of the first trials that fit.
-- Both are empty for a trial that has no result.
local room = tonumber(ARGV[2]) -- The most bytes to return, unless the first trial alone takes more.

if not open() then return gone() end

local added, with_outputs = unpack(redis.call('HMGET', META, 'added', 'with_outputs'))
local records, outputs = {}, {}
for index = 3, #ARGV do
  local record = redis.call('HGET', TRIALS, ARGV[index]) or ''
  record = #record > TAG_LENGTH + study.point_bytes and record or ''
  local stored = with_outputs and record ~= '' and outputs_of(ARGV[index]) or ''
  room = room - #record - #stored
  if room < 0 and index > 3 then break end
  records[index - 2], outputs[index - 2] = record, stored
end
return { tonumber(added) or 0, study.started, records, outputs }
