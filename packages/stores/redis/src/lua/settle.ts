import { changeScript, type Operation } from './operation.js';
import { LEASES } from './shared/leases.js';

/** Extends leases, and returns the tokens of those that still exist. */
export const RENEW: Operation = changeScript(
  LEASES,
  String.raw`
return reply(once(function()
  local current = {}
  for _, token in ipairs(request.tokens) do
    local lease = findLease(token)
    if lease then
      extend(token, lease)
      current[#current + 1] = token
    end
  end
  return current
end))
`,
);

/** Saves outcomes, and returns the messages that were no longer in their lease. */
export const SETTLE: Operation = changeScript(
  LEASES,
  String.raw`
local function apply(row, outcome)
  local kind = outcome.kind
  if kind ~= 'release' or outcome.tried then row.touched = true end
  if kind == 'done' then return finish(row, outcome.expired and 'expired' or 'done', box.keepHistory) end
  if kind ~= 'release' then
    row.expiries, row.progress = nil, outcome.progress or row.progress
    row.handlers = union(row.handlers, outcome.handlers)
    if kind ~= 'defer' then addAttempts(row, 1, outcome.errors) end
    if kind == 'dead' then
      makeDead(row)
    else
      row.status, row.dueAt = kind == 'retry' and 'retrying' or 'waiting', timeText(now + outcome.delayMs)
    end
  end
  attach(row)
end

return reply(once(function()
  local refused = {}
  for _, settlement in ipairs(request.settlements) do
    for _, outcome in ipairs(settlement.outcomes) do
      local row = rowInLease(settlement.token, outcome.seq)
      if not row then
        refused[#refused + 1] = seqText(outcome.seq)
      elseif row.left then
        removeFromLease(row)
        attach(row)
      elseif outcome.kind ~= 'marked' then
        removeFromLease(row)
        apply(row, outcome)
      end
    end
    endIfEmpty(settlement.token)
  end
  return { refused = refused, rewindTo = refreshHeads() }
end))
`,
);

/**
 * Records that a handler is done with some messages. It changes nothing, and answers `lost`, unless the lease holds
 * them all.
 */
export const MARK_HANDLED: Operation = changeScript(
  LEASES,
  String.raw`
return reply(once(function()
  for _, mark in ipairs(request.messages) do
    mark.row = rowInLease(request.token, mark.seq)
    if not mark.row or mark.row.left or includes(mark.row.handled, request.handler) then return { lost = true } end
  end
  for _, mark in ipairs(request.messages) do
    local row = mark.row
    row.handlers, row.handled = union(row.handlers, mark.handlers), union(row.handled, { request.handler })
    if mark.last and not row.left then remove(row, 'done', box.keepHistory) else save(row) end
  end
  -- The lease still holds the keys, but a message with the same collapse key may have been waiting for one of these.
  refreshHeads()
end))
`,
);
