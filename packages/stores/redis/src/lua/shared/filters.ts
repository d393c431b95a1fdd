/** Decides which types and tenants a claim takes. */
export const FILTERS = String.raw`
-- Returns a function that says whether a type and source match one of the filters. A source of false stands for any
-- source. Most patterns are exact names, which it looks up rather than tries.
local function matcherOf(filters, ifNone)
  if not filters then return function() return ifNone end end
  local exact, wild = {}, {}
  for _, filter in ipairs(filters) do
    if filter.pattern:find('*', 1, true) then
      wild[#wild + 1] = filter
    else
      exact[filter.pattern] = { source = filter.source, sameType = exact[filter.pattern] }
    end
  end
  local function fits(filter, source) return source == false or not filter.source or filter.source == source end
  return function(eventType, source)
    local named = exact[eventType]
    while named do
      if fits(named, source) then return true end
      named = named.sameType
    end
    for _, filter in ipairs(wild) do
      if fits(filter, source) and matchesPattern(filter.pattern, eventType) then return true end
    end
    return false
  end
end

local takesType = matcherOf(request.types, true)
local isStartType, isSkipType = matcherOf(request.startTypes, true), matcherOf(request.skipTypes, false)

-- Whether the claim takes a head of this type and source. With a source of false, whether it may for some source.
local function startsType(eventType, source)
  return isStartType(eventType, source) and takesType(eventType, source) and not isSkipType(eventType, source or nil)
end

local skippedTurns = {}
for _, turn in ipairs(request.skipTurns or {}) do skippedTurns[tonumber(turn)] = true end

local function startsWith(head)
  return not skippedTurns[tonumber(head.turn or NO_TENANT)] and startsType(head.eventType, head.source)
end
`;
