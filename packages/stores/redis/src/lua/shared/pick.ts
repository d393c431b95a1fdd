/**
 * Chooses the messages of a claim. It first brings into the lanes what has fallen due, what was parked, and what the
 * first release has left outside them. A step that stops at `MAX_WORK` sets `more`, and the next claim carries on from
 * there.
 */
export const PICK = String.raw`
local more = false

local function overdue(index, letter)
  -- A time begins with a digit, which a lane does not.
  local prefix, rows = prefixOf(letter, box.destination), {}
  for at, member in ipairs(between(index, '[' .. prefix .. '0', afterPrefix(prefix .. timeText(dueBy)), MAX_WORK)) do
    rows[at] = rowAt(seqIn(member))
  end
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

-- Moves the first release's heads into lanes, until it has moved enough that this claim takes. It moves no more than
-- that, because a replica of that release which is still running would move them all back.
local function adoptHeads(letter, wanted)
  local passed = 0
  repeat
    local asked = wanted + math.min(passed, 100)
    local members = withPrefix(K.ready, prefixOf(letter, box.destination), asked)
    for _, member in ipairs(members) do
      local head = rowAt(seqIn(member))
      setHead(lineOf(head), memberIn(laneFor(head), head, member:sub(-21, -17)))
      if startsWith(head) and isDue(head, dueBy) then wanted = wanted - 1 else passed = passed + 1 end
    end
  until #members < asked or wanted <= 0 or passed >= MAX_WORK
  more = more or passed >= MAX_WORK
end

-- The lanes that may have heads for this claim, by their sign.
local lanes = { [NORMAL] = {}, [SUSPECT] = {} }

local function findLanes()
  for _, lane in ipairs(call('SMEMBERS', K.lanes)) do
    local destination, sign, eventType, source = describeLane(lane)
    if destination == box.destination and (not eventType or startsType(eventType, source)) then table.insert(lanes[sign], lane) end
  end
end

local function pickFrom(sign, limit)
  local rows, isFull, gaveUp = fillBatch(lanes[sign], limit)
  more = more or gaveUp or (isFull and sign == NORMAL)
  return rows, isFull
end

local function pickById(id)
  for _, member in ipairs(withPrefix(K.ids, id .. '\0', MAX_WORK)) do
    local row = rowAt(seqIn(member))
    local isFree = isWaiting(row) and not isSuspect(row) and not waitsForLeasedPeer(row)
    if row.destination == box.destination and isFree and startsWith(row) then
      local line = lineOf(row)
      if not row.key or (not isLeased(line) and firstIn(line) == row) then return { row } end
    end
  end
  return {}
end

local function pick()
  local limit = math.min(request.limit, MAX_WORK)
  wakeWhatIsDue()
  -- Usually there are only lanes and timers, whose letter is the last.
  local hasOthers = between(K.ready, '-', '(t', 1)[1]
  more = hasOthers and unpark(limit) or more
  refreshHeads()
  -- One more than the claim can take, to tell whether it leaves any.
  if hasOthers and not request.only then adoptHeads('n', limit + 1) end
  if hasOthers then adoptHeads('s', 2) end
  findLanes()
  if not request.only then return (pickFrom(NORMAL, limit)) end
  return request.only == 'suspect' and pickFrom(SUSPECT, 1) or pickById(request.only.id)
end

-- Call this after pick.
local function hasSuspects()
  local _, isFull = pickFrom(SUSPECT, 0)
  return isFull
end
`;
