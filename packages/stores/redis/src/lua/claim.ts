import { changing, type Operation } from './operation.js';
import { EXPIRE } from './shared/expire.js';
import { LEASES } from './shared/leases.js';
import { PARKING } from './shared/parking.js';
import { PATTERN } from './shared/pattern.js';
import { PICK } from './shared/pick.js';

export const CLAIM: Operation = changing(
  LEASES,
  EXPIRE,
  PATTERN,
  PARKING,
  PICK,
  String.raw`
local function takeOwnership(consumer)
  local owner = getJson(K.owners, box.destination) or { leases = 0, keepUntil = 0 }
  if owner.consumer ~= consumer and (owner.leases > 0 or tonumber(owner.keepUntil) > now) then return false end
  owner.consumer, owner.keepUntil = consumer, stamp(now + box.leaseMs)
  call('HSET', K.owners, box.destination, cjson.encode(owner))
  return true
end

local function whyBlocked()
  if call('SISMEMBER', K.pauses, '') + call('SISMEMBER', K.pauses, box.destination) > 0 then return 'paused' end
  if request.consumer and not takeOwnership(request.consumer) then return 'standby' end
end

local function lease(rows)
  local seqs = {}
  for at, row in ipairs(rows) do
    seqs[at] = row.seq
    detach(row)
    -- Whatever it was waiting for is over: if it comes back unsettled, it is claimable at once.
    row.token, row.status = request.token, 'waiting'
    if not isDue(row, now) then row.dueAt = stamp(now) end
    if row.key then call('HINCRBY', K.leased, lineOf(row), 1) end
    attach(row)
  end
  return seqs
end

local function nextDue()
  local soonest
  for _, letter in ipairs({ 'w', 'e', request.retries and 'r' or nil }) do
    local prefix = section(letter, box.destination)
    local member = between(K.states, beyond(prefix .. stamp(now)), beyond(prefix), 1)[1]
    if member then soonest = math.min(soonest or math.huge, timeIn(member, prefix)) end
  end
  return soonest and stamp(soonest)
end

local answer = once(function()
  local buried, leasesLeft = expireLeases()
  local blocked = whyBlocked()
  local seqs = lease(blocked and {} or pick())
  refreshHeads()
  local nextAt = nextDue()
  if seqs[1] then
    extend(request.token, { destination = box.destination, consumer = request.consumer })
    countOwnerLeases(request.consumer, 1)
  end
  local suspects = not blocked and firstHeads('s', 1)[1] ~= nil
  return { seqs = seqs, more = more or leasesLeft, nextAt = nextAt, suspects = suspects, blocked = blocked, buried = buried }
end)

-- A claim that was sent again gets the same lease, unless that has been ended meanwhile.
local seqs = (not receipt or findLease(request.token)) and answer.seqs or {}
answer.seqs = nil
return reply(answer, valuesOf(K.rows, seqs), valuesOf(K.contents, seqs), valuesOf(K.bodies, seqs))
`,
);
