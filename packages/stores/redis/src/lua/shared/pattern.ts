/** Core's `matchesPattern` in Lua: `*` stands for any run of characters, and no other character is special. */
export const PATTERN = String.raw`
local function matchesPattern(pattern, text)
  local star = pattern:find('*', 1, true)
  if not star then return pattern == text end
  if text:sub(1, star - 1) ~= pattern:sub(1, star - 1) then return false end
  local at = star
  while true do
    local following = pattern:find('*', star + 1, true)
    if not following then break end
    local _, last = text:find(pattern:sub(star + 1, following - 1), at, true)
    if not last then return false end
    at, star = last + 1, following
  end
  local ending = pattern:sub(star + 1)
  return #text - at + 1 >= #ending and text:sub(#text - #ending + 1) == ending
end
`;
