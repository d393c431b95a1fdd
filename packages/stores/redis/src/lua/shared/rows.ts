/**
 * A row is what scripts need to know of a message. `states` has a member for each, which begins with a letter and the
 * destination:
 *
 * - `w` waiting and `r` retrying, then the time it is due; `d` dead, then the time it died.
 * - `l` leased, and `m` removed by a mark but still in its lease, then the token.
 * - `e` is a lease: its expiry, then its token.
 */
export const ROWS = String.raw`
local loaded = {}

local function findRow(seq)
  loaded[seq] = loaded[seq] or getJson(K.rows, seq)
  return loaded[seq]
end

local function rowAt(seq)
  return findRow(seq) or error({ err = 'INCOMPLETE an index names a message that is gone' })
end

local function isWaiting(row) return not row.token and (row.status == 'waiting' or row.status == 'retrying') end
local function isDue(row, by) return tonumber(row.dueAt) <= by end
local function section(letter, destination) return letter .. destination .. '\0' end
local function leaseSection(letter, destination, token) return section(letter, destination) .. token .. '\0' end

-- The members of a section that begin with a time, up to this one.
local function dueIn(index, prefix, by, limit)
  return between(index, '[' .. prefix, beyond(prefix .. stamp(by)), limit)
end
local function timeIn(member, prefix) return tonumber(member:sub(#prefix + 1, #prefix + 19)) end

local function expiredTokens(destination, limit)
  local prefix, tokens = section('e', destination), {}
  for index, member in ipairs(dueIn(K.states, prefix, now, limit)) do tokens[index] = member:sub(#prefix + 20) end
  return tokens
end

local function stateOf(row)
  if row.status ~= 'waiting' then return row.status end
  if row.token and tonumber(getJson(K.leases, row.token).expiresAt) > now then return 'inFlight' end
  return isDue(row, now) and 'pending' or 'scheduled'
end

-- A line is the messages of one key, in order. A message with no key is a line of its own.
local function lineOf(row) return row.key and row.destination .. '\0' .. row.key .. '\0' or row.seq end

local function firstIn(line)
  local member = under(K.lines, line, 1)[1]
  return member and rowAt(seqIn(member))
end

-- Those that have messages, found by jumping from each to the next.
local function destinations()
  local names, seen = {}, {}
  for _, letter in ipairs({ 'w', 'r', 'd', 'l' }) do
    local member = under(K.states, letter, 1)[1]
    while member do
      local name = member:match('^.(%Z*)')
      if not seen[name] then names[#names + 1], seen[name] = name, true end
      member = between(K.states, beyond(section(letter, name)), beyond(letter), 1)[1]
    end
  end
  return names
end

local function valuesOf(hash, seqs) return seqs[1] and call('HMGET', hash, unpack(seqs)) or {} end
`;
