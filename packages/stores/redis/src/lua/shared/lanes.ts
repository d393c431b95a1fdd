import { EXPIRIES_TO_SUSPECT } from '../../../../../kit/src/internal.js';

/**
 * A claim reads once from each lane that it takes, so their number is limited. Any message may open a lane while there
 * are fewer than `USUAL_LANES`. Beyond that, only a claim does, for a type that it has a handler for.
 */
export const USUAL_LANES = 100;
export const MAX_LANES = 500;

/** The turn of the messages without a tenant. It sorts after every tenant's: see `turnOf` in encode.ts. */
export const NO_TENANT = '999999999999999';

/**
 * Decides in which lane a claimable head waits. Here a lane is a range of the index `ready`, sorted by rank, then by
 * the tenant's turn, then by seq. The set `lanes` lists the open ones, some of which may be empty. A head goes to the
 * first of these that is open or can be opened:
 *
 * 1. The lane of its type and source. Only a claim that tells that type's sources apart opens one.
 * 2. The lane of its type.
 * 3. The lane that all other types share.
 *
 * A lane's name begins like a timer (see heads.ts), but has a sign in place of the time: `+`, or `!` for suspects.
 * Signs sort before digits. So the first release, which has no lanes, takes these heads for timers that are overdue,
 * and moves them to where it looks for heads. A head is thus in just one place, and either release can find it there.
 */
export const LANES = String.raw`
local USUAL_LANES, MAX_LANES, NO_TENANT = ${USUAL_LANES}, ${MAX_LANES}, '${NO_TENANT}'
local NORMAL, SUSPECT = '+', '!'
local isOpen = {}

local function isSuspect(row) return (row.expiries or 0) >= ${EXPIRIES_TO_SUSPECT} end

-- The names of the three lanes that a head may be in.
local function lanesOf(head)
  local start = prefixOf('t', head.destination) .. (isSuspect(head) and SUSPECT or NORMAL)
  local bySource = start .. head.eventType .. '\0=' .. (head.source or '') .. '\0'
  local byType = start .. head.eventType .. '\0*\0'
  if isOpen[bySource] == nil or isOpen[byType] == nil then
    local found = call('SMISMEMBER', K.lanes, bySource, byType)
    isOpen[bySource], isOpen[byType] = found[1] == 1, found[2] == 1
  end
  return bySource, byType, start .. '\0*\0'
end

-- Returns a lane's destination, sign, type and source. The last two are false if it has heads of any.
local function describeLane(lane)
  local destination, sign, eventType, sources, source = lane:match('^t(%Z*)%z(.)(%Z*)%z(.)(%Z*)%z$')
  return destination, sign, eventType ~= '' and eventType, sources == '=' and source
end

-- Returns the lane, unless it is closed and there are already 'most' lanes.
local function openLane(lane, most)
  if not isOpen[lane] and call('SCARD', K.lanes) < most then
    call('SADD', K.lanes, lane)
    isOpen[lane] = true
  end
  return isOpen[lane] and lane
end

local function closeLane(lane)
  call('SREM', K.lanes, lane)
  isOpen[lane] = false
end

local function memberIn(lane, head, rank) return lane .. rank .. (head.turn or NO_TENANT) .. head.seq end

local function laneFor(head)
  local bySource, byType, shared = lanesOf(head)
  return isOpen[bySource] and bySource or openLane(byType, USUAL_LANES) or openLane(shared, math.huge)
end
`;
