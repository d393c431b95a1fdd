import { BOX_KEYS, FORMAT, STORE_KEYS } from '../../keys.js';

/**
 * About how many messages one script may look at for each of its tasks. Redis serves no other client while a script
 * runs.
 */
export const MAX_WORK = 1000;

const KEY_NAMES = [...STORE_KEYS, ...BOX_KEYS, 'receipt'].map((name, index) => `${name} = KEYS[${index + 1}]`);

/**
 * The start of every script. It names the keys (`K`), decodes the request, checks the data's format and reads the
 * clock. A script replies with the time, an answer in JSON, and perhaps lists of stored values.
 */
export const PRELUDE = String.raw`
local K = { ${KEY_NAMES.join(', ')} }
local MAX_WORK = ${MAX_WORK}
local call = redis.call
local input = cjson.decode(ARGV[1])
local box, request = input.box, input.request

local format = call('HGET', K.meta, 'format')
if format and format ~= '${FORMAT}' then return redis.error_reply('FORMAT ' .. format) end

-- Times and seqs are stored as text of a fixed width. That sorts correctly, and cjson would round a number to 14
-- digits.
local LAST_TIME = 253402300799999
local function timeText(ms) return string.format('%019.3f', math.max(0, math.min(ms, LAST_TIME))) end
local function seqText(number) return string.format('%016.0f', number) end
local function seqIn(member) return member:sub(-16) end

local clock = call('TIME')
local now = tonumber(timeText(clock[1] * 1000 + clock[2] / 1000))

-- Range queries on an index. The byte 255 never occurs in UTF-8, so it sorts after every member with the prefix.
local function afterPrefix(prefix) return '(' .. prefix .. '\255' end
local function between(index, from, to, limit) return call('ZRANGEBYLEX', index, from, to, 'LIMIT', 0, limit) end
local function withPrefix(index, prefix, limit) return between(index, '[' .. prefix, afterPrefix(prefix), limit) end
local function countWithPrefix(index, prefix) return call('ZLEXCOUNT', index, '[' .. prefix, afterPrefix(prefix)) end

local function getJson(hash, field)
  local json = call('HGET', hash, field)
  return json and cjson.decode(json) or nil
end

local function reply(answer, ...) return { timeText(now), cjson.encode(answer), ... } end
`;

/**
 * Defines `once`, which makes a change happen at most once. That is needed because an app's client sends a command
 * again if its connection broke before the reply. The first run stores its answer in a receipt, which a second run
 * returns. The receipt expires just after the caller's deadline, and a command that arrives after the deadline is not
 * run.
 *
 * `once` also saves the box's audit entry, if it has one, unless the answer's `count` says that no message was changed.
 */
export const ONCE = String.raw`
local receipt = K.receipt and call('GET', K.receipt)
if not receipt and now > input.deadline then return { timeText(now) } end

local function once(change)
  if receipt then return cjson.decode(receipt) end
  if not format then call('HSET', K.meta, 'format', '${FORMAT}') end
  local answer = change() or {}
  if box.audit and answer.count ~= 0 then saveAuditEntry(answer.count or 0) end
  if K.receipt then
    local keepMs = math.ceil(input.deadline - now) + 1000
    call('SET', K.receipt, cjson.encode(answer), 'PX', keepMs)
  end
  return answer
end
`;
