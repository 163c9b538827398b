#!lua
-- Stores a new study, and does nothing if a study of that name exists.
local shared = ARGV[2] == '1' -- See `take_over`.
local meta_count = tonumber(ARGV[3])
-- Then come a name and a value for each field of META, and the same for each part of the search.
local FIRST_META = 4

if redis.call('EXISTS', META) == 0 then
  redis.call('DEL', unpack(KEYS))
  redis.call('HSET', META, 'uid', uid, 'created', now)
  local first_part = set_pairs(META, FIRST_META, meta_count)
  set_pairs(SEARCH, first_part, (#ARGV - first_part + 1) / 2)
  open()
  take_over(shared)
end
return 1
