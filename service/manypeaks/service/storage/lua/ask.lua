#!lua
-- Records any results that come with the request, and then leases trials or claims the step that will
-- supply them. Returns the replies of `tell_all`, `lease` and `claim_step`.
-- The arguments before these are those of leasing.lua.
local partial = ARGV[7] == '1' -- Whether to lease what is ready even if a step could supply more.
local cached_version = ARGV[8] -- The caller's version of the search, or '' if it will make no step.
local claim_milliseconds = tonumber(ARGV[9])
local FIRST_RESULT = 10 -- The remaining arguments are results, as `tell_all` reads them.

if not open() then return gone() end

local receipts = tell_all(FIRST_RESULT)
local leased, short = lease(partial)
local stepping = short and cached_version ~= ''
return { receipts, leased, stepping and claim_step(cached_version, count, claim_milliseconds) or {} }
