/**
 * Chooses the messages of a claim. A step that stops at `MAX_WORK` sets `more`, and the next claim carries on from
 * there.
 */
export const PICK = String.raw`
local more = false
local dueBy = math.min(now, request.dueBy or now)

local function overdue(index, letter)
  local rows = {}
  for at, member in ipairs(dueIn(index, prefixOf(letter, box.destination), dueBy, MAX_WORK)) do rows[at] = rowAt(seqIn(member)) end
  more = more or #rows == MAX_WORK
  return rows
end

local function wakeWhatIsDue()
  for _, row in ipairs(request.retries and overdue(K.states, 'r') or {}) do
    detach(row)
    row.status = 'waiting'
    attach(row)
  end
  for _, head in ipairs(overdue(K.ready, 't')) do markChanged(head) end
end

local function candidate(row, rank) return { row = row, rank = tonumber(rank), seq = tonumber(row.seq) } end
local function precedes(one, other) return one.rank < other.rank or (one.rank == other.rank and one.seq < other.seq) end

-- Returns the first heads that this claim takes. Those that it skips are parked or given a timer, so that the next
-- claim does not meet them.
local function firstHeads(letter, wanted)
  local prefix = prefixOf(letter, box.destination)
  local heads, passed, from = {}, 0, '[' .. prefix
  repeat
    local asked = wanted - #heads + math.min(passed, 100)
    local members = between(K.ready, from, afterPrefix(prefix), asked)
    for _, member in ipairs(members) do
      local row = rowAt(seqIn(member))
      local known = takesType(row.eventType, row.source)
      if known and isDue(row, dueBy) then
        heads[#heads + 1] = candidate(row, member:sub(-21, -17))
        if #heads == wanted then return heads end
      else
        if known then setHead(lineOf(row), timerOf(row)) else park(row, member) end
        passed = passed + 1
      end
      from = '(' .. member
    end
    more = more or passed >= MAX_WORK
  until #members < asked or passed >= MAX_WORK
  return heads
end

-- The next message of a row's key, if this claim may take it too.
local function nextOfKey(row)
  local line = lineOf(row)
  local member = row.key and not request.headsOnly and between(K.lines, '(' .. line .. row.seq, afterPrefix(line), 1)[1]
  local follower = member and rowAt(seqIn(member))
  if not follower or not isWaiting(follower) or isSuspect(follower) or not isDue(follower, dueBy) then return nil end
  if (follower.status == 'retrying' and not request.retries) or waitsForLeasedPeer(follower) then return nil end
  return takesType(follower.eventType, follower.source) and candidate(follower, rankOf(follower.priority))
end

local function insertInOrder(queue, from, item)
  local to = #queue + 1
  while from < to do
    local middle = math.floor((from + to) / 2)
    if precedes(queue[middle], item) then from = middle + 1 else to = middle end
  end
  table.insert(queue, from, item)
end

-- Takes messages in order of rank and seq. When one is taken, the next of its key joins the remaining candidates.
local function pickRuns(limit)
  local queue, rows, bytes = firstHeads('n', limit + 1), {}, 0
  while queue[#rows + 1] do
    local row = queue[#rows + 1].row
    bytes = bytes + row.size
    if #rows == limit or (#rows > 0 and bytes > request.maxBytes) then
      more = true
      break
    end
    rows[#rows + 1] = row
    local follower = nextOfKey(row)
    if follower then insertInOrder(queue, #rows + 1, follower) end
  end
  return rows
end

local function pickById(id)
  for _, member in ipairs(withPrefix(K.ids, id .. '\0', MAX_WORK)) do
    local row = rowAt(seqIn(member))
    local isFree = isWaiting(row) and not isSuspect(row) and not waitsForLeasedPeer(row)
    if row.destination == box.destination and isFree and takesType(row.eventType, row.source) then
      local line = lineOf(row)
      if not row.key or (call('HEXISTS', K.leased, line) == 0 and firstIn(line) == row) then return { row } end
    end
  end
  return {}
end

local function pick()
  local limit = math.min(request.limit, MAX_WORK)
  wakeWhatIsDue()
  more = unpark(limit) or more
  refreshHeads()
  if not request.only then return pickRuns(limit) end
  if request.only ~= 'suspect' then return pickById(request.only.id) end
  local suspect = firstHeads('s', 1)[1]
  return { suspect and suspect.row }
end
`;
