/**
 * Keeps the index of heads up to date. A head is the first message of a line (see rows.ts) that is in no lease, if that
 * message is waiting. Claims look only at heads, so the messages behind a held key cost them nothing. A head's member
 * of `ready` begins with a letter and the destination:
 *
 * - `t` and a sign for one that can be claimed. It is in a lane: see lanes.ts.
 * - `t` and a time for one that is not due yet, or waits for a leased message with its collapse key. That is a timer.
 * - `p` for one that a claim has parked (see parking.ts), then the type, source, rank and seq.
 * - `n` for a normal head and `s` for a suspect, then its rank and seq. Only the first release writes these.
 *
 * Code that changes a row calls `markChanged`, and `refreshHeads` then recomputes the head of that row's line.
 */
export const HEADS = String.raw`
local changedLines = {}
-- What refreshHeads knows of whether K.ranks and K.stuck exist. Usually neither does, which saves commands per line.
local existing = {}

local function exists(key)
  if existing[key] == nil then existing[key] = call('EXISTS', key) == 1 end
  return existing[key]
end

local function markChanged(row) changedLines[lineOf(row)] = row end
-- A rank is a priority as five digits, which sort with the highest priority first.
local function rankNumber(priority) return 32768 - priority end
local function rankOf(priority) return string.format('%05d', rankNumber(priority)) end

-- A head is ranked by the highest priority in its line. K.ranks omits priority 0, so the counts tell whether any has
-- it.
local function inheritedRank(line, head)
  local best = head.key and exists(K.ranks) and withPrefix(K.ranks, line, 1)[1]
  if not best then return rankOf(head.priority) end
  local rank, normal = best:sub(-21, -17), rankOf(0)
  local hasNormal = tonumber(rank) > tonumber(normal) and countWithPrefix(K.ranks, line) < countWithPrefix(K.lines, line)
  return hasNormal and normal or rank
end

local function dropTypeIfEmpty(parkedType)
  if withPrefix(K.ready, parkedType, 1)[1] then return end
  call('ZREM', K.parked, parkedType)
  if call('EXISTS', K.parked) == 0 then call('DEL', K.cursors) end
end

local function setHead(line, member)
  local old = call('HGET', K.heads, line) or nil
  if old == member then return end
  if old then
    call('ZREM', K.ready, old)
    if old:sub(1, 1) == 'p' then dropTypeIfEmpty(old:sub(1, -22)) end
  end
  if member then
    call('ZADD', K.ready, 0, member)
    call('HSET', K.heads, line, member)
  else
    call('HDEL', K.heads, line)
  end
end

local function timerOf(head) return prefixOf('t', head.destination) .. head.dueAt .. head.seq end

local function memberOf(line, head)
  if not head or head.token or head.status ~= 'waiting' then return nil end
  if not isDue(head, now) then return timerOf(head) end
  -- The end of the peer's lease marks this line as changed. The timer is needed if a replica of an earlier release ends
  -- that lease, since it does not.
  if waitsForLeasedPeer(head) then return prefixOf('t', head.destination) .. timeText(now + 1000) .. head.seq end
  return memberIn(laneFor(head), head, inheritedRank(line, head))
end

-- Keeps K.stuck, the list of held keys, up to date for one line.
local function recordIfHeld(line, head)
  local holds = head and (head.status ~= 'waiting' or not isDue(head, now))
  local behind = holds and countWithPrefix(K.lines, line) - 1 or 0
  if behind > 0 then call('ZADD', K.stuck, behind, line) elseif exists(K.stuck) then call('ZREM', K.stuck, line) end
end

-- Recomputes the heads of the changed lines. Returns the lowest seq among those that can be claimed at once.
local function refreshHeads()
  local lowest
  for line, row in pairs(changedLines) do
    local head = row
    if row.key then
      head = not isLeased(line) and firstIn(line) or nil
      recordIfHeld(line, head)
    end
    setHead(line, memberOf(line, head))
    if head and isWaiting(head) and isDue(head, now) then lowest = math.min(lowest or math.huge, tonumber(head.seq)) end
  end
  changedLines, existing = {}, {}
  return lowest and seqText(lowest)
end
`;
