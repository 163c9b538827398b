#!lua flags=allow-oom
-- ARGV: uid, then the results. Returns their receipts.
-- A full Redis still takes results. They are small, and it hands out no more trials.
if not open() then return gone() end

return tell_all(2)
