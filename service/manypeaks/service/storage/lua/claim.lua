#!lua
-- Reserves the next step of the search for the caller, and returns the reply of `claim_step`.
local cached_version = ARGV[2] -- The version of the search that the caller already has.
local count = tonumber(ARGV[3]) -- The number of trials that a worker wants, or 0 to propose none.
local claim_milliseconds = tonumber(ARGV[4])

if not open() then return gone() end

return claim_step(cached_version, count, claim_milliseconds)
