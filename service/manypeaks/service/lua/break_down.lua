#!lua
-- ARGV: uid, the version whose step raised, the reason.
if not open() then return gone() end

if study.version == ARGV[2] then
  redis.call('HSET', META, 'breakdown', ARGV[3], 'claimed_until', 0)
end
return 1
