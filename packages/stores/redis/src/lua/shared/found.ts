/** A reply that carries whole messages, for `decodeFound`. */
export const FOUND = String.raw`
local function replyWithMessages(answer, rows, withBodies)
  local seqs, states = {}, {}
  for at, row in ipairs(rows) do seqs[at], states[at] = row.seq, stateOf(row) end
  local bodies = withBodies and valuesOf(K.bodies, seqs) or {}
  return reply(answer, valuesOf(K.rows, seqs), valuesOf(K.contents, seqs), bodies, valuesOf(K.errors, seqs), states)
end
`;
