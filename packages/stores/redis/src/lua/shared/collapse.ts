/**
 * Rivals are the messages of a destination that share a collapse key. Collapsing leaves at most one of them waiting,
 * one leased and one dead but not yet replaced, and as many copies from the history. `newest` has a slot for each.
 */
export const RIVALS = String.raw`
local function slot(row, status, isCopy)
  local name = row.destination .. '\0' .. row.collapseKey
  if status == 'waiting' and not isCopy then return name end
  return name .. '\0' .. status .. (isCopy and ' copy' or '')
end

local function slotOf(row)
  if not row.collapseKey or row.absorbed or row.left or row.replaced or row.status == 'merged' then return nil end
  return slot(row, row.token and 'leased' or row.status == 'dead' and 'dead' or 'waiting', row.isCopy)
end

-- A replica of an earlier release keeps only the first slot up to date, so each is checked against its row.
local function rivalsOf(row, status)
  local rivals = {}
  for _, isCopy in ipairs({ false, true }) do
    local name = slot(row, status, isCopy)
    local seq = call('HGET', K.newest, name)
    local rival = seq and findRow(seq)
    if rival and slotOf(rival) == name then
      rivals[#rivals + 1] = rival
    elseif seq then
      call('HDEL', K.newest, name)
    end
  end
  return rivals
end

local function waitsForRival(row) return slotOf(row) and rivalsOf(row, 'leased')[1] ~= nil end

local function replaces(newer, older)
  local holdsItsKey = older.status == 'dead' and older.key and not older.keyless and older.key == newer.key
  return tonumber(newer.seq) > tonumber(older.seq) and (older.isCopy or not newer.isCopy) and not holdsItsKey
end
`;
