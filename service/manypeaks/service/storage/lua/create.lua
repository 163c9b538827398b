#!lua
-- ARGV: uid, the number of meta pairs, those pairs, then the pairs of the search's parts.
-- Does nothing if the study exists.

if redis.call('EXISTS', META) == 0 then
  redis.call('DEL', unpack(KEYS))
  redis.call('HSET', META, 'uid', ARGV[1], 'created', now)
  local next_arg = set_pairs(META, 3, tonumber(ARGV[2]))
  set_pairs(SEARCH, next_arg, (#ARGV - next_arg + 1) / 2)
end
return 1
