#!lua flags=allow-oom
-- Extends the claim on a step that is still being made, unless it was given up or overtaken.
local base_version = ARGV[2] -- The version of the search that the step began from.
local claim_milliseconds = tonumber(ARGV[3])

if not open() then return gone() end

if study.version == base_version and study.claimed_until > 0 then
  claim_until(now + claim_milliseconds)
end
return 1
