export const REPORTS = String.raw`
-- Those that are still listed, and the replicas of the others.
local function readReports()
  local fields, listed, outdated = call('HGETALL', K.reports), {}, {}
  for at = 1, #fields, 2 do
    local entry = cjson.decode(fields[at + 1])
    if tonumber(entry.keepUntil) > now then listed[#listed + 1] = entry else outdated[#outdated + 1] = fields[at] end
  end
  return listed, outdated
end

local function dropOutdatedReports()
  local _, outdated = readReports()
  for _, replica in ipairs(outdated) do call('HDEL', K.reports, replica) end
end

local function boxHasData() return call('EXISTS', K.messages, K.history, K.repeats, K.pauses, K.settings) > 0 end
`;
