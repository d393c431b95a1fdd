import { reading, type Operation } from './operation.js';

/** A count is a few look-ups in a sorted set, so it needs no cap. */
export const STATS: Operation = reading(String.raw`
local function statsOf(destination)
  local function count(letter) return countUnder(K.states, section(letter, destination)) end
  local waiting = section('w', destination)
  local due = call('ZLEXCOUNT', K.states, '[' .. waiting, beyond(waiting .. stamp(now)))

  local oldest = now
  for _, prefix in ipairs({ waiting, section('r', destination) }) do
    local first = under(K.states, prefix, 1)[1]
    if first then oldest = math.min(oldest, timeIn(first, prefix)) end
  end

  -- The messages of an expired lease are pending. Its first one stands for their lag.
  local expired = 0
  for _, token in ipairs(expiredTokens(destination, WORK)) do
    local prefix = leaseSection('l', destination, token)
    local first = under(K.states, prefix, 1)[1]
    if first then oldest = math.min(oldest, tonumber(rowAt(seqIn(first)).dueAt)) end
    expired = expired + countUnder(K.states, prefix)
  end

  return {
    destination = destination,
    pending = due + expired,
    scheduled = count('w') - due,
    retrying = count('r'),
    inFlight = count('l') - expired,
    dead = count('d'),
    oldestPendingSeconds = (now - oldest) / 1000,
  }
end

local queues = {}
for at, destination in ipairs(destinations()) do queues[at] = statsOf(destination) end
return reply(queues)
`);
