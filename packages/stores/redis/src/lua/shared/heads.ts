import { EXPIRIES_TO_SUSPECT } from '../../../../../kit/src/internal.js';

/**
 * Claims look only at heads: the first message of each line that is in no lease, if that message is waiting. So what
 * is behind a held key costs them nothing. A head's member of `ready` begins with a letter and the destination:
 *
 * - `n` normal and `s` suspect, then its rank and seq.
 * - `t` not due yet, or waiting for a rival in flight, then the time to look at it again.
 * - `p` parked by a claimant that does not take its type, then the type, source, rank and seq.
 *
 * Whatever changes a row touches its line, and `refreshHeads` then works the head out anew.
 */
export const HEADS = String.raw`
local touched = {}

local function touch(row) touched[lineOf(row)] = row end
local function isSuspect(row) return (row.expiries or 0) >= ${EXPIRIES_TO_SUSPECT} end
local function rankOf(priority) return string.format('%05d', 32768 - priority) end

-- The rank of the line's highest priority, which its head borrows.
local function lentRank(line, head)
  local best = head.key and under(K.ranks, line, 1)[1]
  if not best then return rankOf(head.priority) end
  local rank, usual = best:sub(-21, -17), rankOf(0)
  local hasUsual = tonumber(rank) > tonumber(usual) and countUnder(K.ranks, line) < countUnder(K.lines, line)
  return hasUsual and usual or rank
end

local function forgetIfEmpty(parkedType)
  if under(K.ready, parkedType, 1)[1] then return end
  call('ZREM', K.parked, parkedType)
  if call('EXISTS', K.parked) == 0 then call('DEL', K.cursors) end
end

local function setHead(line, member)
  local old = call('HGET', K.heads, line) or nil
  if old == member then return end
  if old then
    call('ZREM', K.ready, old)
    if old:sub(1, 1) == 'p' then forgetIfEmpty(old:sub(1, -22)) end
  end
  if member then
    call('ZADD', K.ready, 0, member)
    call('HSET', K.heads, line, member)
  else
    call('HDEL', K.heads, line)
  end
end

local function timerOf(head) return section('t', head.destination) .. head.dueAt .. head.seq end

local function memberOf(line, head)
  if not head or head.token or head.status ~= 'waiting' then return nil end
  if not isDue(head, now) then return timerOf(head) end
  -- The end of the rival's lease touches it. The timer is for when a replica of an earlier release ends that lease.
  if waitsForRival(head) then return section('t', head.destination) .. stamp(now + 1000) .. head.seq end
  return section(isSuspect(head) and 's' or 'n', head.destination) .. lentRank(line, head) .. head.seq
end

local function noteIfStuck(line, head)
  local holds = head and (head.status ~= 'waiting' or not isDue(head, now))
  local behind = holds and countUnder(K.lines, line) - 1 or 0
  if behind > 0 then call('ZADD', K.stuck, behind, line) else call('ZREM', K.stuck, line) end
end

-- Returns the lowest seq among the heads that can be claimed now.
local function refreshHeads()
  local lowest
  for line, row in pairs(touched) do
    local head = row
    if row.key then
      head = call('HEXISTS', K.leased, line) == 0 and firstIn(line) or nil
      noteIfStuck(line, head)
    end
    setHead(line, memberOf(line, head))
    if head and isWaiting(head) and isDue(head, now) then lowest = math.min(lowest or math.huge, tonumber(head.seq)) end
  end
  touched = {}
  return lowest and seqText(lowest)
end
`;
