import { adding, changing, type Operation } from './operation.js';
import { PATTERN } from './shared/pattern.js';
import { SELECT } from './shared/select.js';

export const CHANGE: Operation = changing(
  PATTERN,
  SELECT,
  String.raw`
local function replay(row)
  detach(row)
  row.status, row.dueAt, row.touched = 'waiting', stamp(now), true
  row.attempts, row.progress, row.finishedAt, row.expiries = nil, nil, nil, nil
  holdKey(row, true)
  attach(row)
end

local function isCancellable(row)
  for _, seq in ipairs(row.absorbed or {}) do
    if not matches(rowAt(seq), row) then return false end
  end
  return isWaiting(row)
end

return reply(once(function()
  local change = request.change
  local rows, after = selectRows(change == 'cancel' and isCancellable or function(row) return row.status == 'dead' end)
  for _, row in ipairs(rows) do
    if change == 'replay' then replay(row) else remove(row, change == 'cancel' and 'cancelled' or 'resolved', box.keepHistory) end
  end
  refreshHeads()
  return { count = #rows, next = after }
end))
`,
);

export const REPLAY_HISTORY: Operation = adding(
  PATTERN,
  SELECT,
  String.raw`
local KEPT = { 'id', 'destination', 'eventType', 'source', 'key', 'collapseKey', 'priority', 'maxRetries', 'createdAt', 'scheduledAt' }

local function hasNewerOnItsWay(row)
  for _, status in ipairs({ 'waiting', 'leased' }) do
    for _, rival in ipairs(rivalsOf(row, status)) do
      if not rival.isCopy and tonumber(rival.seq) > tonumber(row.seq) then return true end
    end
  end
end

return reply(once(function()
  local rows, after = selectRows(function(row) return weigh(row, true) end)
  for _, row in ipairs(rows) do
    local copy = { dueAt = stamp(now), touched = true }
    for _, name in ipairs(KEPT) do copy[name] = row[name] end
    if row.collapseKey then copy.isCopy, copy.replaced = true, hasNewerOnItsWay(row) end
    add(copy, call('HGET', K.contents, row.seq), call('HGET', K.bodies, row.seq), call('HGET', K.errors, row.seq))
  end
  refreshHeads()
  return { count = #rows, next = after }
end))
`,
);
