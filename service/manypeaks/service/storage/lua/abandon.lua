#!lua flags=allow-oom
-- ARGV: uid, the version whose step could not be made, why the study fails ('' if it does not).
if not open() then return gone() end

if study.version == ARGV[2] then
  set('claimed_until', 0)
  if ARGV[3] ~= '' then
    set('breakdown', ARGV[3])
  end
end
return 1
