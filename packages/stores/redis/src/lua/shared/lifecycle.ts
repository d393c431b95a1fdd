/** The only code that adds, changes and removes rows, so that the indexes always agree with them. */
export const LIFECYCLE = String.raw`
local function save(row)
  loaded[row.seq] = row
  call('HSET', K.rows, row.seq, cjson.encode(row))
end

local function stateMember(row)
  local status, destination = row.status, row.destination
  if row.token then return leaseSection(row.left and 'm' or 'l', destination, row.token) .. row.seq end
  if status == 'waiting' then return section('w', destination) .. row.dueAt .. row.seq end
  if status == 'retrying' then return section('r', destination) .. row.dueAt .. row.seq end
  if status == 'dead' then return section('d', destination) .. row.finishedAt .. row.seq end
end

local function index(key, member, present, score)
  if present then call('ZADD', key, score or 0, member) else call('ZREM', key, member) end
end

local function indexState(row, present)
  local member = stateMember(row)
  if member then index(K.states, member, present) end
  if row.status == 'dead' then index(K.dead, row.seq, present, row.seq) end
  touch(row)
end

local function indexLine(row, present)
  if not row.key then return end
  index(K.lines, (row.keyless and '\0' .. row.key .. '\0' or lineOf(row)) .. row.seq, present)
  if row.priority ~= 0 and not row.keyless then index(K.ranks, lineOf(row) .. rankOf(row.priority) .. row.seq, present) end
end

local function holdKey(row, holds)
  if holds == not row.keyless then return end
  indexLine(row, false)
  row.keyless = not holds or nil
  indexLine(row, true)
end

local function indexRival(row, present)
  if not row.collapseKey then return end
  -- An earlier release puts any waiting row in the first slot, and fails if the row that it finds there is gone.
  local name, first = slotOf(row), slot(row, 'waiting')
  if not present and call('HGET', K.newest, first) == row.seq then call('HDEL', K.newest, first) end
  if name and present then call('HSET', K.newest, name, row.seq) end
  if name and not present then call('HDEL', K.newest, name) end
  if not row.token then return end
  for _, rival in ipairs(rivalsOf(row, 'waiting')) do touch(rival) end
end

-- A row is changed between detach and one of attach, finish or forget.
local function detach(row)
  indexState(row, false)
  indexRival(row, false)
end

-- Its row stays for as long as a lease lists it.
local function forget(row)
  for _, hash in ipairs({ K.contents, K.bodies, K.errors }) do call('HDEL', hash, row.seq) end
  index(K.ids, row.id .. '\0' .. row.seq, false)
  row.forgotten = true
  if row.token then save(row) else call('HDEL', K.rows, row.seq) end
end

local function finish(row, state, keepHistory)
  indexLine(row, false)
  index(K.messages, row.seq, false)
  local absorbed = row.absorbed or {}
  row.status, row.finishedAt, row.left, row.absorbed = state, stamp(now), true, nil
  indexState(row, true)
  if keepHistory then
    index(K.history, row.seq, true, row.seq)
    index(K.finishes, row.seq, true, row.finishedAt)
    save(row)
  else
    forget(row)
  end
  for _, seq in ipairs(absorbed) do finish(rowAt(seq), 'merged', keepHistory) end
end

local function remove(row, state, keepHistory)
  detach(row)
  finish(row, state, keepHistory)
end

local function replaceOlder(row)
  for _, older in ipairs(rivalsOf(row, 'waiting')) do
    if replaces(row, older) then remove(older, 'collapsed', box.keepHistory) end
  end
  for _, older in ipairs(rivalsOf(row, 'dead')) do
    if replaces(row, older) then
      indexRival(older, false)
      older.replaced = true
      save(older)
    end
  end
end

-- Collapsing happens here, at once, by the rules of MessageStore.claim.
local function attach(row)
  if row.forgotten then return call('HDEL', K.rows, row.seq) end
  for _, newer in ipairs(slotOf(row) and not row.token and rivalsOf(row, 'waiting') or {}) do
    if replaces(newer, row) then row.replaced = true end
  end
  if isWaiting(row) then
    if row.replaced then return finish(row, 'collapsed', box.keepHistory) end
    if slotOf(row) then replaceOlder(row) end
  end
  indexRival(row, true)
  indexState(row, true)
  save(row)
end

-- It keeps up with the clock, so that a seq is not given twice after Redis has lost its latest writes.
local lastSeq
local function nextSeq()
  lastSeq = (lastSeq or math.max(tonumber(call('HGET', K.meta, 'seq') or 0), math.floor(now * 100))) + 1
  local seq = seqText(lastSeq)
  call('HSET', K.meta, 'seq', seq)
  return seq
end

local function add(row, content, body, errors)
  row.seq, row.status, row.size = nextSeq(), 'waiting', #body
  call('HSET', K.contents, row.seq, content)
  call('HSET', K.bodies, row.seq, body)
  if errors then call('HSET', K.errors, row.seq, errors) end
  index(K.messages, row.seq, true, row.seq)
  index(K.ids, row.id .. '\0' .. row.seq, true)
  indexLine(row, true)
  attach(row)
end

local function copyOf(fields)
  local copy = {}
  for name, value in pairs(fields) do copy[name] = value end
  return copy
end
`;
