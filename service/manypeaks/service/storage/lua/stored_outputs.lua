-- scripts.py puts this file after common.lua in the scripts that read or write a trial's outputs.
-- They share the hash of the trials, so that a replica of any release deletes them with the study.

local function outputs_of(number)
  return redis.call('HGET', TRIALS, 'o' .. number) or ''
end

local function size_of_outputs(number)
  return redis.call('HSTRLEN', TRIALS, 'o' .. number)
end

local function store_outputs(number, outputs)
  if outputs ~= '' then
    redis.call('HSET', TRIALS, 'o' .. number, outputs)
    redis.call('HSET', META, 'with_outputs', 1)
  end
end
