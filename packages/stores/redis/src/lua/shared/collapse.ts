/**
 * The rules for collapse keys. A message's peers are the messages of its destination with the same collapse key.
 * Collapsing leaves at most one of them waiting, one leased, and one dead but not yet replaced. The same goes for
 * copies from the history. The hash `newest` has a field (a "slot") for each of these six.
 */
export const COLLAPSE = String.raw`
local function slot(row, status, isCopy)
  local name = row.destination .. '\0' .. row.collapseKey
  if status == 'waiting' and not isCopy then return name end
  return name .. '\0' .. status .. (isCopy and ' copy' or '')
end

-- The slot that a row belongs in, or nil if it takes no part in collapsing.
local function slotOf(row)
  if not row.collapseKey or row.absorbed or row.left or row.replaced or row.status == 'merged' then return nil end
  return slot(row, row.token and 'leased' or row.status == 'dead' and 'dead' or 'waiting', row.isCopy)
end

-- The peers that have this status. A replica of an earlier release keeps only the slot for a waiting message up to
-- date, so each slot is checked against its row.
local function collapsePeers(row, status)
  local peers = {}
  for _, isCopy in ipairs({ false, true }) do
    local name = slot(row, status, isCopy)
    local seq = call('HGET', K.newest, name)
    local peer = seq and findRow(seq)
    if peer and slotOf(peer) == name then
      peers[#peers + 1] = peer
    elseif seq then
      call('HDEL', K.newest, name)
    end
  end
  return peers
end

local function waitsForLeasedPeer(row) return slotOf(row) and collapsePeers(row, 'leased')[1] ~= nil end

local function replaces(newer, older)
  local holdsItsKey = older.status == 'dead' and older.key and not older.keyless and older.key == newer.key
  return tonumber(newer.seq) > tonumber(older.seq) and (older.isCopy or not newer.isCopy) and not holdsItsKey
end
`;
