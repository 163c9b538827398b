#!lua flags=no-writes
-- Returns the saved search and the results that it has not observed, without claiming a step.
local cached_version = ARGV[2] -- The version of the search that the caller already has.

if not open() then return gone() end

local saved = snapshot(cached_version)
if study.breakdown then
  saved[2] = {} -- One of these results may be what broke the search.
end
return saved
