import { EXPIRIES_TO_SUSPECT, LEASE_EXPIRED } from '../../../../../kit/src/internal.js';

export const EXPIRE = String.raw`
local function countExpiry(row)
  row.touched, row.expiries = true, (row.expiries or 0) + 1
  local asSuspect = row.expiries - ${EXPIRIES_TO_SUSPECT}
  if asSuspect < 1 then return end
  charge(row, asSuspect == 1 and row.expiries or 1, { cjson.decode([[${JSON.stringify(LEASE_EXPIRED)}]]) })
  if asSuspect > 1 and row.attempts > (row.maxRetries or box.maxRetries) then makeDead(row) end
end

-- Returns the messages that became dead letters, and whether it left some leases for the next claim.
local function expireLeases()
  local buried, work = {}, 0
  for _, token in ipairs(expiredTokens(box.destination, WORK + 1)) do
    if work >= WORK then return buried, true end
    for _, row in ipairs(leasedRows(token, WORK)) do
      work = work + 1
      unlease(row)
      if not row.left then countExpiry(row) end
      if row.status == 'dead' then buried[#buried + 1] = { id = row.id, eventType = row.eventType, attempts = row.attempts } end
      attach(row)
    end
    endIfEmpty(token)
  end
  return buried, false
end
`;
