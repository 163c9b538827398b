#!lua flags=no-writes
-- ARGV: uid, the number to start after, how many to look at, 1 for pending trials only.
-- Returns the number to start after next (0 at the end), and the trials.
if not open() then return gone() end

local after, count = tonumber(ARGV[2]), tonumber(ARGV[3])
local numbers, more = {}, false
if ARGV[4] == '1' then
  for _, number in ipairs(redis.call('ZRANGE', LEASES, '(' .. RELEASED, '+inf', 'BYSCORE')) do
    if tonumber(number) > after then
      numbers[#numbers + 1] = tonumber(number)
    end
  end
  table.sort(numbers)
  more = #numbers > count
else
  for number = after + 1, math.min(after + count, study.started) do
    numbers[#numbers + 1] = number
  end
  more = after + count < study.started
end

local trials = {}
for index = 1, math.min(count, #numbers) do
  local record = redis.call('HGET', TRIALS, numbers[index])
  if record and (outcome_of(record) ~= '' or is_leased(numbers[index])) then
    trials[#trials + 1] = { numbers[index], record }
  end
end
return { more and numbers[count] or 0, trials }
