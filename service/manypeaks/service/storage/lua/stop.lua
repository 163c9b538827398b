#!lua
-- ARGV: uid, the rules as a message, then its target as a float64, optima and deadline in
-- milliseconds (each '' if unset), and how many optima count under it so far.
if not open() then return gone() end

redis.call(
  'HSET', META, 'stop', ARGV[2], 'target', ARGV[3], 'optima', ARGV[4], 'deadline', ARGV[5],
  'found', ARGV[6]
)
return 1
