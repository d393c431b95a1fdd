/**
 * Fills a batch from the lanes: by rank, then with a turn for each tenant, then by seq. When a message is taken, the
 * next of its key joins the same tenant's queue. A function here that returns false means that the batch must end.
 */
export const BATCH = String.raw`
local dueBy = math.min(now, request.dueBy or now)

-- The next message of an entry's key, if this claim may take it too.
local function nextOfKey(entry)
  local row = entry.row
  if not row.key or request.headsOnly or request.only then return nil end
  local line = lineOf(row)
  local member = between(K.lines, '(' .. line .. row.seq, afterPrefix(line), 1)[1]
  local follower = member and rowAt(seqIn(member))
  if not follower or not isWaiting(follower) or isSuspect(follower) or not isDue(follower, dueBy) then return nil end
  if (follower.status == 'retrying' and not request.retries) or waitsForLeasedPeer(follower) then return nil end
  if not takesType(follower.eventType, follower.source) then return nil end
  -- A rank that was lent holds until the message that lent it is reached.
  local rank = entry.rank < rankNumber(row.priority) and entry.rank or math.max(entry.rank, rankNumber(follower.priority))
  return { row = follower, rank = rank, seq = tonumber(follower.seq) }
end

local function take(batch, entry)
  local count = #batch.entries
  batch.bytes = batch.bytes + entry.row.size
  batch.isFull = count == batch.limit or (count > 0 and batch.bytes > request.maxBytes)
  if not batch.isFull then batch.entries[count + 1] = entry end
  return not batch.isFull
end

-- Whether the claim takes an entry's message. If not, that is moved to where the next such claim does not meet it.
local function admit(batch, entry)
  if entry.row then return true end
  local head = rowAt(seqIn(entry.member))
  if not startsType(head.eventType, head.source) then
    setAside(head, entry.member:sub(-36, -32))
  elseif not isDue(head, dueBy) then
    setHead(lineOf(head), timerOf(head))
  else
    entry.row = head
    return true
  end
  batch.passed = batch.passed + 1
end

local function takeTurn(batch, queue, share)
  local before = #batch.entries
  while queue[1] and #batch.entries < before + share and batch.passed < MAX_WORK do
    local entry = table.remove(queue)
    if admit(batch, entry) then
      if not take(batch, entry) then return false end
      batch.lastTurn = queue.turn
      local follower = nextOfKey(entry)
      enqueue(follower and follower.rank == entry.rank and queue or batch.lessUrgent, follower)
    end
    if entry.member then enqueue(queue, nextOfTenant(entry, math.ceil(share / (#queue + 1)) + 2)) end
  end
  return batch.passed < MAX_WORK
end

-- Gives turns to the tenants that have heads of one rank, until those are used up. A turn is never less than a tenth of
-- the room, so ten tenants are all that need to be found to know its size.
local function takeRank(batch, nextQueue)
  local queues = {}
  repeat
    local room, unfinished = math.max(batch.limit - #batch.entries, 1), {}
    for at = #queues + 1, math.min(room, 10) do
      queues[at] = nextQueue()
      if not queues[at] then break end
    end
    local share, at = math.ceil(room / math.max(#queues, 1)), 1
    while queues[at] do
      if not takeTurn(batch, queues[at], share) then return false end
      if queues[at][1] then unfinished[#unfinished + 1] = queues[at] end
      at = at + 1
      queues[at] = queues[at] or nextQueue()
    end
    queues = unfinished
  until not queues[1]
  return true
end

local function takeLanes(batch, lanes)
  local fronts = {}
  for at, lane in ipairs(lanes) do fronts[at] = firstEntry(lane) end
  while true do
    local rank, firsts = lowest(fronts, 'rank'), {}
    if not rank then return true end
    for _, front in ipairs(fronts) do
      if front and front.rank == rank then firsts[#firsts + 1] = front end
    end
    batch.lastTurn = nil
    local goesOn = takeRank(batch, tenantsAfter(firsts, lastTurnAt(rank)))
    if batch.lastTurn and not request.only then recordTurn(rank, batch.lastTurn) end
    if not goesOn then return false end
    for at, front in ipairs(fronts) do
      if front and front.rank == rank then fronts[at] = nextRank(front) end
    end
  end
end

-- A message with a lower priority than the one before it in its key gets only the room that all heads have left.
local function takeLessUrgent(batch)
  while batch.lessUrgent[1] do
    local entry = table.remove(batch.lessUrgent)
    if not take(batch, entry) then return end
    enqueue(batch.lessUrgent, nextOfKey(entry))
  end
end

local function precedes(one, other) return one.rank < other.rank or (one.rank == other.rank and one.seq < other.seq) end

-- Returns the rows to lease, whether there was another that did not fit, and whether it stopped at MAX_WORK.
local function fillBatch(lanes, limit)
  local batch, rows = { limit = limit, entries = {}, lessUrgent = {}, bytes = 0, passed = 0 }, {}
  if takeLanes(batch, lanes) then takeLessUrgent(batch) end
  table.sort(batch.entries, precedes)
  for at, entry in ipairs(batch.entries) do rows[at] = entry.row end
  return rows, batch.isFull or false, batch.passed >= MAX_WORK
end
`;
