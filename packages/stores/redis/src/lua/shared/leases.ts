import { ERROR_HISTORY_LENGTH } from '../../../../../kit/src/internal.js';

/** Functions for the leases of the queue in `box`, and for a message that leaves one. */
export const LEASES = String.raw`
local function findLease(token)
  local lease = getJson(K.leases, token)
  return lease and lease.destination == box.destination and lease or nil
end

local function expiryMember(token, lease) return prefixOf('e', box.destination) .. lease.expiresAt .. token end

local function extend(token, lease)
  if lease.expiresAt then index(K.states, expiryMember(token, lease), false) end
  lease.expiresAt = timeText(now + box.leaseMs)
  index(K.states, expiryMember(token, lease), true)
  call('HSET', K.leases, token, cjson.encode(lease))
end

local function countOwnerLeases(consumer, by)
  local owner = consumer and getJson(K.owners, box.destination)
  if not owner then return end
  owner.leases = owner.leases + by
  call('HSET', K.owners, box.destination, cjson.encode(owner))
end

local function leasedRows(token, limit)
  local rows = {}
  for _, letter in ipairs({ 'l', 'm' }) do
    for _, member in ipairs(withPrefix(K.states, leasePrefix(letter, box.destination, token), limit)) do
      rows[#rows + 1] = rowAt(seqIn(member))
    end
  end
  return rows
end

local function endIfEmpty(token)
  local lease = not leasedRows(token, 1)[1] and findLease(token)
  if not lease then return end
  index(K.states, expiryMember(token, lease), false)
  call('HDEL', K.leases, token)
  countOwnerLeases(lease.consumer, -1)
end

local function rowInLease(token, seq)
  local row = findRow(seqText(seq))
  return row and row.token == token and row.destination == box.destination and row or nil
end

local function countLeased(row, by)
  if not row.key then return end
  local line = lineOf(row)
  leasedCounts[line] = call('HINCRBY', K.leased, line, by)
  if leasedCounts[line] == 0 then call('HDEL', K.leased, line) end
end

-- Leaves the row detached, so the caller must attach or finish it.
local function removeFromLease(row)
  detach(row)
  row.token = nil
  countLeased(row, -1)
end

local function includes(list, wanted)
  for _, item in ipairs(list or {}) do
    if item == wanted then return true end
  end
  return false
end

-- Adds items to a list. An empty list stays nil, because cjson would store it as an object.
local function union(list, more)
  for _, item in ipairs(more or {}) do
    list = list or {}
    if not includes(list, item) then list[#list + 1] = item end
  end
  return list
end

local function addAttempts(row, cost, errors)
  row.attempts = (row.attempts or 0) + cost
  if not errors[1] then return end
  local history = getJson(K.errors, row.seq) or {}
  for _, details in ipairs(errors) do
    local entry = copyOf(details)
    entry.attempt, entry.at = row.attempts, timeText(now)
    history[#history + 1] = entry
    if #history > ${ERROR_HISTORY_LENGTH} then table.remove(history, 1) end
  end
  call('HSET', K.errors, row.seq, cjson.encode(history))
end

local function makeDead(row)
  row.status, row.finishedAt = 'dead', timeText(now)
  holdKey(row, box.deadLettersHoldKey)
end
`;
