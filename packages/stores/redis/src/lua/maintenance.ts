import { changing, type Operation } from './operation.js';
import { REPORTS } from './shared/reports.js';

export const SWEEP: Operation = changing(
  REPORTS,
  String.raw`
local function sweepHistory(ms, limit)
  local seqs = ms and call('ZRANGEBYSCORE', K.finishes, '-inf', '(' .. stamp(now - ms), 'LIMIT', 0, limit) or {}
  for _, seq in ipairs(seqs) do
    forget(rowAt(seq))
    index(K.history, seq, false)
    index(K.finishes, seq, false)
  end
  return #seqs
end

local function sweepDeadLetters(ms, limit)
  local swept = 0
  for _, destination in ipairs(ms and destinations() or {}) do
    for _, member in ipairs(dueIn(K.states, section('d', destination), now - ms, limit - swept)) do
      remove(rowAt(seqIn(member)), 'resolved', false)
      swept = swept + 1
    end
  end
  refreshHeads()
  return swept
end

local function sweepRepeatKeys(limit)
  local keys = call('ZRANGEBYSCORE', K.windows, '-inf', stamp(now), 'LIMIT', 0, limit)
  for _, key in ipairs(keys) do
    call('HDEL', K.repeats, key)
    call('ZREM', K.windows, key)
  end
  return #keys
end

local function dropFormerOwners()
  for _, destination in ipairs(call('HKEYS', K.owners)) do
    local owner = getJson(K.owners, destination)
    if owner.leases == 0 and tonumber(owner.keepUntil) <= now then call('HDEL', K.owners, destination) end
  end
end

return reply(once(function()
  local swept = {
    history = sweepHistory(request.historyMs, request.limit),
    deadLetters = sweepDeadLetters(request.deadLettersMs, request.limit),
    repeatKeys = sweepRepeatKeys(request.limit),
  }
  dropFormerOwners()
  dropOutdatedReports()
  if not boxHasData() then call('SREM', K.boxes, box.box) end
  return swept
end))
`,
);
