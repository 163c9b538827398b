#!lua flags=no-writes
-- ARGV: uid, the version that the caller has.
if not open() then return gone() end

local saved = snapshot(ARGV[2])
if study.breakdown then
  saved[2] = {} -- One of these results may be what broke the search.
end
return saved
