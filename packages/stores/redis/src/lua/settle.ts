import { changing, type Operation } from './operation.js';
import { LEASES } from './shared/leases.js';

export const SETTLE: Operation = changing(
  LEASES,
  String.raw`
local function apply(row, outcome)
  local kind = outcome.kind
  if kind ~= 'release' or outcome.tried then row.touched = true end
  if kind == 'done' then return finish(row, 'done', box.keepHistory) end
  if kind ~= 'release' then
    row.expiries, row.progress = nil, outcome.progress or row.progress
    row.handlers = union(row.handlers, outcome.handlers)
    if kind ~= 'defer' then charge(row, 1, outcome.errors) end
    if kind == 'dead' then
      makeDead(row)
    else
      row.status, row.dueAt = kind == 'retry' and 'retrying' or 'waiting', stamp(now + outcome.delayMs)
    end
  end
  attach(row)
end

return reply(once(function()
  local refused = {}
  for _, settlement in ipairs(request.settlements) do
    for _, outcome in ipairs(settlement.outcomes) do
      local row = heldRow(settlement.token, outcome.seq)
      if not row then
        refused[#refused + 1] = seqText(outcome.seq)
      elseif row.left then
        unlease(row)
        attach(row)
      elseif outcome.kind ~= 'marked' then
        unlease(row)
        apply(row, outcome)
      end
    end
    endIfEmpty(settlement.token)
  end
  return { refused = refused, rewindTo = refreshHeads() }
end))
`,
);
