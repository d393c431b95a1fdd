import { changing, type Operation } from './operation.js';
import { LEASES } from './shared/leases.js';

export const RENEW: Operation = changing(
  LEASES,
  String.raw`
return reply(once(function()
  local current = {}
  for _, token in ipairs(request.tokens) do
    local lease = findLease(token)
    if lease then
      extend(token, lease)
      current[#current + 1] = token
    end
  end
  return current
end))
`,
);
