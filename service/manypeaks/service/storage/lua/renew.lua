#!lua flags=allow-oom
-- Extends the leases of some trials, or hands the trials back for another worker to take.
-- Returns the ids of those that were not leased.
local releasing = ARGV[2] == '1'
local FIRST_ID = 3 -- The remaining arguments are trial ids.

if not open() then return gone() end

local lost = {}
for index = FIRST_ID, #ARGV do
  local id = ARGV[index]
  local number = find(id)
  if not (number and is_leased(number)) then
    lost[#lost + 1] = id
  elseif releasing then
    release(number)
  else
    redis.call('ZADD', LEASES, now + study.lease, number)
  end
end
return lost
