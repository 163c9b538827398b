#!lua flags=allow-oom
-- Gives up the claim on a step that could not be made, unless another step has been saved since.
local base_version = ARGV[2] -- The version of the search that the step began from.
local breakdown = ARGV[3] -- Why the study fails, or '' if another replica may try the step.

if not open() then return gone() end

if study.version == base_version then
  set('claimed_until', 0)
  if breakdown ~= '' then
    set('breakdown', breakdown)
  end
end
return 1
