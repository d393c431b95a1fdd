import { changeScript, type Operation } from './operation.js';

/** Functions for the permits of a rate limit, which are kept as a count for each time at which some stop counting. */
export const PERMITS = String.raw`
local function currentPermits(name)
  local counts, total = {}, 0
  for endsAt, count in pairs(getJson(K.permits, name) or {}) do
    if tonumber(endsAt) > now then counts[endsAt], total = count, total + count end
  end
  return counts, total
end
`;

/** Grants permits. Their end is rounded up to a hundredth of the window, so a limit has about 100 counts at most. */
export const TAKE_PERMITS: Operation = changeScript(
  PERMITS,
  String.raw`
return reply(once(function()
  local counts, total = currentPermits(request.name)
  local free = math.max(request.max - total, 0)
  local granted = math.min(request.count, free)
  if granted > 0 then
    local step = request.windowMs / 100
    local endsAt = timeText(math.ceil((now + request.windowMs) / step) * step)
    counts[endsAt] = (counts[endsAt] or 0) + granted
    call('HSET', K.permits, request.name, cjson.encode(counts))
  end
  local soonest
  for endsAt in pairs(free == granted and counts or {}) do soonest = math.min(soonest or math.huge, tonumber(endsAt)) end
  return { granted = granted, remaining = free - granted, nextInMs = soonest and soonest - now or 0 }
end))
`,
);
