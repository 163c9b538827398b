#!lua flags=allow-oom
-- ARGV: uid, 1 to release instead, then trial ids. Returns those that were not leased.
if not open() then return gone() end

local lost = {}
for index = 3, #ARGV do
  local number = find(ARGV[index])
  if not (number and is_leased(number)) then
    lost[#lost + 1] = ARGV[index]
  elseif ARGV[2] == '1' then
    release(number)
  else
    redis.call('ZADD', LEASES, now + study.lease, number)
  end
end
return lost
