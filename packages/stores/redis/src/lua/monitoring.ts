import { readScript, type Operation } from './operation.js';
import { FOUND } from './shared/select.js';

/**
 * Counts each destination's messages by state. A count takes only a few lookups in a sorted set, so it needs no cap.
 */
export const STATS: Operation = readScript(String.raw`
local function statsOf(destination)
  local function count(letter) return countWithPrefix(K.states, prefixOf(letter, destination)) end
  local waiting = prefixOf('w', destination)
  local due = call('ZLEXCOUNT', K.states, '[' .. waiting, afterPrefix(waiting .. timeText(now)))

  local oldest = now
  for _, prefix in ipairs({ waiting, prefixOf('r', destination) }) do
    local first = withPrefix(K.states, prefix, 1)[1]
    if first then oldest = math.min(oldest, timeIn(first, prefix)) end
  end

  -- The messages of an expired lease count as pending. Only the first of them is looked at for the lag.
  local expired = 0
  for _, token in ipairs(expiredTokens(destination, MAX_WORK)) do
    local prefix = leasePrefix('l', destination, token)
    local first = withPrefix(K.states, prefix, 1)[1]
    if first then oldest = math.min(oldest, tonumber(rowAt(seqIn(first)).dueAt)) end
    expired = expired + countWithPrefix(K.states, prefix)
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

/** Lists the first message of each held key, starting with the keys that have the most messages waiting. */
export const HELD_KEYS: Operation = readScript(
  FOUND,
  String.raw`
local budget = math.max(1, math.min(request.budget, MAX_WORK))
local lines = call('ZREVRANGE', K.stuck, 0, budget - 1, 'WITHSCORES')
local heads, answer = {}, { waiting = {}, capped = call('ZCARD', K.stuck) > budget }
for at = 1, #lines, 2 do
  local head = firstIn(lines[at])
  -- A scheduled message may have fallen due since its line last changed, and then no longer holds its key.
  if stateOf(head) ~= 'pending' then
    if #heads == request.limit then
      answer.capped = true
      break
    end
    heads[#heads + 1] = head
    answer.waiting[#heads] = tonumber(lines[at + 1])
  end
end
return replyWithMessages(answer, heads, false)
`,
);
