import { EXPIRIES_TO_SUSPECT, LEASE_EXPIRED } from '../../../../kit/src/internal.js';
import { changeScript, type Operation } from './operation.js';
import { BATCH } from './shared/batch.js';
import { FILTERS } from './shared/filters.js';
import { LEASES } from './shared/leases.js';
import { PARKING } from './shared/parking.js';
import { PATTERN } from './shared/pattern.js';
import { PICK } from './shared/pick.js';
import { TURNS } from './shared/turns.js';

/** Ends expired leases, and counts each expiry against its messages as `MessageStore.claim` describes. */
const EXPIRE = String.raw`
local function countExpiry(row)
  row.touched, row.expiries = true, (row.expiries or 0) + 1
  local asSuspect = row.expiries - ${EXPIRIES_TO_SUSPECT}
  if asSuspect < 1 then return end
  addAttempts(row, asSuspect == 1 and row.expiries or 1, { cjson.decode([[${JSON.stringify(LEASE_EXPIRED)}]]) })
  if asSuspect > 1 and row.attempts > (row.maxRetries or box.maxRetries) then makeDead(row) end
end

-- Returns the messages that became dead letters, and whether it left some leases for the next claim.
local function expireLeases()
  local deadLettered, work = {}, 0
  for _, token in ipairs(expiredTokens(box.destination, MAX_WORK + 1)) do
    if work >= MAX_WORK then return deadLettered, true end
    for _, row in ipairs(leasedRows(token, MAX_WORK)) do
      work = work + 1
      removeFromLease(row)
      if not row.left then countExpiry(row) end
      if row.status == 'dead' then deadLettered[#deadLettered + 1] = { id = row.id, eventType = row.eventType, attempts = row.attempts } end
      attach(row)
    end
    endIfEmpty(token)
  end
  return deadLettered, false
end
`;

/** Leases a batch of messages. */
export const CLAIM: Operation = changeScript(
  LEASES,
  EXPIRE,
  PATTERN,
  FILTERS,
  PARKING,
  TURNS,
  BATCH,
  PICK,
  String.raw`
local function takeOwnership(consumer)
  local owner = getJson(K.owners, box.destination) or { leases = 0, keepUntil = 0 }
  if owner.consumer ~= consumer and (owner.leases > 0 or tonumber(owner.keepUntil) > now) then return false end
  owner.consumer, owner.keepUntil = consumer, timeText(now + box.leaseMs)
  call('HSET', K.owners, box.destination, cjson.encode(owner))
  return true
end

local function whyBlocked()
  local paused = call('SMISMEMBER', K.pauses, '', box.destination)
  if paused[1] + paused[2] > 0 then return 'paused' end
  if request.consumer and not takeOwnership(request.consumer) then return 'standby' end
end

local function lease(rows)
  local seqs = {}
  for at, row in ipairs(rows) do
    seqs[at] = row.seq
    detach(row)
    -- It no longer waits for a retry or a due time. If its lease ends without an outcome, it can be claimed at once.
    row.token, row.status = request.token, 'waiting'
    if not isDue(row, now) then row.dueAt = timeText(now) end
    countLeased(row, 1)
    attach(row)
  end
  return seqs
end

local function nextDue()
  local soonest
  for _, letter in ipairs({ 'w', 'e', request.retries and 'r' or nil }) do
    local prefix = prefixOf(letter, box.destination)
    local member = between(K.states, afterPrefix(prefix .. timeText(now)), afterPrefix(prefix), 1)[1]
    if member then soonest = math.min(soonest or math.huge, timeIn(member, prefix)) end
  end
  return soonest and timeText(soonest)
end

local answer = once(function()
  local deadLettered, leasesLeft = expireLeases()
  local blocked = whyBlocked()
  local seqs = lease(blocked and {} or pick())
  refreshHeads()
  local nextAt = nextDue()
  if seqs[1] then
    extend(request.token, { destination = box.destination, consumer = request.consumer })
    countOwnerLeases(request.consumer, 1)
  end
  local suspects = not blocked and hasSuspects()
  return {
    seqs = seqs,
    more = more or leasesLeft,
    nextAt = nextAt,
    suspects = suspects,
    blocked = blocked,
    buried = deadLettered,
    tenantTurn = tenantTurn ~= '' and tenantTurn or nil,
  }
end)

-- A claim that was sent again gets the same lease, unless that has been ended meanwhile.
local seqs = (not receipt or findLease(request.token)) and answer.seqs or {}
answer.seqs = nil
return reply(answer, valuesOf(K.rows, seqs), valuesOf(K.contents, seqs), valuesOf(K.bodies, seqs))
`,
);

/** Gives up a single active consumer's ownership of the queue. Another takes over once its leases have ended. */
export const RESIGN: Operation = changeScript(String.raw`
return reply(once(function()
  local owner = getJson(K.owners, box.destination)
  if not owner or owner.consumer ~= request.consumer then return end
  owner.keepUntil = 0
  if owner.leases > 0 then
    call('HSET', K.owners, box.destination, cjson.encode(owner))
  else
    call('HDEL', K.owners, box.destination)
  end
end))
`);
