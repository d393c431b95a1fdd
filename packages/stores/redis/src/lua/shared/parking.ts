/**
 * Parks the heads whose event type a claim does not take. They are grouped by type, so that later claims need not step
 * over them again. A claim that does take the type moves them back.
 */
export const PARKING = String.raw`
local function takesType(eventType, source)
  if not request.types then return true end
  for _, filter in ipairs(request.types) do
    if (not filter.source or filter.source == source) and matchesPattern(filter.pattern, eventType) then return true end
  end
  return false
end

local function park(head, member)
  local parkedType = prefixOf('p', head.destination) .. head.eventType .. '\0' .. (head.source or '') .. '\0'
  setHead(lineOf(head), parkedType .. member:sub(-21))
  if not call('ZSCORE', K.parked, parkedType) then
    call('ZADD', K.parked, call('HINCRBY', K.cursors, 'last', 1), parkedType)
  end
end

local function takesParked(parkedType)
  local destination, eventType, source = parkedType:match('^p(%Z*)%z(%Z*)%z(%Z*)%z$')
  return destination == box.destination and takesType(eventType, source)
end

-- Moves back the parked heads whose types this claim takes, and returns whether more may be left. There may be any
-- number of parked types. So claims with the same type filter share a cursor, before which no type is for them.
local function unpark(limit)
  if call('EXISTS', K.parked) == 0 then return false end
  local cursorName = box.destination .. '\0' .. redis.sha1hex(cjson.encode(request.types or true))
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
  if passed ~= cursor then call('HSET', K.cursors, cursorName, passed) end
  return leftSome or #types == 2 * MAX_WORK
end
`;
