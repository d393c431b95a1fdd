import { changing, type Operation } from './operation.js';
import { LEASES } from './shared/leases.js';

export const MARK_HANDLED: Operation = changing(
  LEASES,
  String.raw`
return reply(once(function()
  for _, mark in ipairs(request.messages) do
    mark.row = heldRow(request.token, mark.seq)
    if not mark.row or mark.row.left or includes(mark.row.handled, request.handler) then return { lost = true } end
  end
  for _, mark in ipairs(request.messages) do
    local row = mark.row
    row.handlers, row.handled = union(row.handlers, mark.handlers), union(row.handled, { request.handler })
    if mark.last and not row.left then remove(row, 'done', box.keepHistory) else save(row) end
  end
  -- The lease still holds the keys, but a message may have waited for one of these as its rival.
  refreshHeads()
end))
`,
);
