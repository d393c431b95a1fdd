/**
 * Saves an entry of the audit log. The index `audit` has three members for each entry, which begin with a letter:
 *
 * - `i`, then its id and its JSON.
 * - `t`, then its time and its id.
 * - `e`, then its expiry, its time and its id.
 */
export const AUDIT = String.raw`
local function auditEntry(id)
  local member = withPrefix(K.audit, 'i' .. id .. '\0', 1)[1]
  return member and cjson.decode(member:sub(#id + 3)), member
end

local function saveAuditEntry(count)
  local id = box.audit.id
  local entry, member = auditEntry(id)
  if entry then
    call('ZREM', K.audit, member)
  else
    local at = math.floor(now)
    entry = { id = id, at = timeText(at), expiresAt = timeText(at + box.audit.keepMs), count = 0, details = box.audit.details }
    call('ZADD', K.audit, 0, 't' .. entry.at .. id, 0, 'e' .. entry.expiresAt .. entry.at .. id)
    call('SADD', K.boxes, box.box)
  end
  entry.count = entry.count + count
  call('ZADD', K.audit, 0, 'i' .. id .. '\0' .. cjson.encode(entry))
end
`;

/** Deletes expired entries. It needs `AUDIT` and `ROWS`. */
export const SWEEP_AUDIT = String.raw`
local function sweepAudit(limit)
  for _, member in ipairs(dueIn(K.audit, 'e', now, limit)) do
    local _, entry = auditEntry(member:sub(40))
    call('ZREM', K.audit, member, 't' .. member:sub(21), entry or member)
  end
end
`;
