/**
 * Functions that read rows. A row is the JSON with the fields of a message that scripts decide by. These stored fields
 * need a word:
 *
 * - `token`: the lease that the message is in.
 * - `left`: it has left the box, and is in the history or only still listed by a lease.
 * - `forgotten`: all but its row has been deleted.
 * - `keyless`: it has a key, but does not hold up that key's other messages.
 * - `touched`: it may have been sent or handled.
 * - `turn`: a number that stands for its tenant. The tenant's name is with its other fields.
 * - `absorbed`: the seqs of the messages that were merged into it.
 *
 * The index `states` has a member for each message and lease, which begins with a letter and the destination:
 *
 * - `w` for waiting and `r` for retrying, then the due time. `d` for a dead letter, then the time at which it became
 *   one.
 * - `l` for leased, and `m` for removed by `markHandled` but still in its lease, then the token.
 * - `e` for a lease, then its expiry and its token.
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
local function prefixOf(letter, destination) return letter .. destination .. '\0' end
local function leasePrefix(letter, destination, token) return prefixOf(letter, destination) .. token .. '\0' end

-- The members with this prefix whose time, which follows the prefix, is no later than 'by'.
local function dueIn(index, prefix, by, limit)
  return between(index, '[' .. prefix, afterPrefix(prefix .. timeText(by)), limit)
end
local function timeIn(member, prefix) return tonumber(member:sub(#prefix + 1, #prefix + 19)) end

local function expiredTokens(destination, limit)
  local prefix, tokens = prefixOf('e', destination), {}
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

-- How many messages of a line are leased, for the lines whose number this script has changed.
local leasedCounts = {}

local function isLeased(line) return (leasedCounts[line] or call('HEXISTS', K.leased, line)) > 0 end

local function firstIn(line)
  local member = withPrefix(K.lines, line, 1)[1]
  return member and rowAt(seqIn(member))
end

-- The destinations that have messages, found by jumping in the index from each to the next.
local function destinations()
  local names, seen = {}, {}
  for _, letter in ipairs({ 'w', 'r', 'd', 'l' }) do
    local member = withPrefix(K.states, letter, 1)[1]
    while member do
      local name = member:match('^.(%Z*)')
      if not seen[name] then names[#names + 1], seen[name] = name, true end
      member = between(K.states, afterPrefix(prefixOf(letter, name)), afterPrefix(letter), 1)[1]
    end
  end
  return names
end

local function valuesOf(hash, seqs) return seqs[1] and call('HMGET', hash, unpack(seqs)) or {} end
`;
