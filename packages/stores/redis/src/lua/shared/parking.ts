/**
 * Sets aside the heads that a claim meets in a lane but does not take. They get a narrower lane if one can be opened,
 * and stay there. Otherwise they are parked, as the first release does with every head that it does not take: grouped
 * by type and source, until a claim that does take them moves them back.
 */
export const PARKING = String.raw`
local function park(head, rank)
  local parkedType = prefixOf('p', head.destination) .. head.eventType .. '\0' .. (head.source or '') .. '\0'
  setHead(lineOf(head), parkedType .. rank .. head.seq)
  if not call('ZSCORE', K.parked, parkedType) then
    call('ZADD', K.parked, call('HINCRBY', K.cursors, 'last', 1), parkedType)
  end
end

local function setAside(head, rank)
  local bySource, byType = lanesOf(head)
  local most = takesType(head.eventType, head.source) and MAX_LANES or USUAL_LANES
  -- The lane without a type is the shared one.
  local lane = head.eventType ~= '' and openLane(startsType(head.eventType, false) and bySource or byType, most)
  if lane then setHead(lineOf(head), memberIn(lane, head, rank)) else park(head, rank) end
end

local function takesParked(parkedType)
  local destination, eventType, source = parkedType:match('^p(%Z*)%z(%Z*)%z(%Z*)%z$')
  return destination == box.destination and startsType(eventType, source)
end

local function saveCursor(name, position)
  -- Claims combine their filters in any number of ways. A claim without a cursor only has to look again.
  if call('HLEN', K.cursors) > MAX_WORK then
    local last = call('HGET', K.cursors, 'last')
    call('DEL', K.cursors)
    call('HSET', K.cursors, 'last', last)
  end
  call('HSET', K.cursors, name, position)
end

-- Moves back the parked heads whose types this claim takes, and returns whether more may be left. There may be any
-- number of parked types. So claims with the same type filters share a cursor, before which no type is for them.
local function unpark(limit)
  if call('EXISTS', K.parked) == 0 then return false end
  local filters = { request.types or true, request.startTypes or true, request.skipTypes or false }
  local cursorName = box.destination .. '\0' .. redis.sha1hex(cjson.encode(filters))
  local cursor = call('HGET', K.cursors, cursorName) or '0'
  local types = call('ZRANGEBYSCORE', K.parked, '(' .. cursor, '+inf', 'WITHSCORES', 'LIMIT', 0, MAX_WORK)
  local taken, count = {}, 0
  for at = 1, #types, 2 do
    if takesParked(types[at]) then taken[at], count = true, count + 1 end
  end
  local share, leftSome, passed = math.min(limit, math.floor(MAX_WORK / math.max(count, 1))), false, cursor
  for at = 1, #types, 2 do
    local members = taken[at] and withPrefix(K.ready, types[at], share + 1) or {}
    for place = 1, math.min(#members, share) do markChanged(rowAt(seqIn(members[place]))) end
    leftSome = leftSome or #members > share
    if not leftSome then passed = types[at + 1] end
  end
  if passed ~= cursor then saveCursor(cursorName, passed) end
  return leftSome or #types == 2 * MAX_WORK
end
`;
