import { reading, type Operation } from './operation.js';
import { FOUND } from './shared/found.js';

export const HELD_KEYS: Operation = reading(
  FOUND,
  String.raw`
local budget = math.max(1, math.min(request.budget, WORK))
local lines = call('ZREVRANGE', K.stuck, 0, budget - 1, 'WITHSCORES')
local heads, answer = {}, { waiting = {}, capped = call('ZCARD', K.stuck) > budget }
for at = 1, #lines, 2 do
  local head = firstIn(lines[at])
  -- A scheduled head may have fallen due since its line was last touched.
  if stateOf(head) ~= 'pending' then
    if #heads == request.limit then
      answer.capped = true
      break
    end
    heads[#heads + 1] = head
    answer.waiting[#heads] = tonumber(lines[at + 1])
  end
end
return replyWithMessages(answer, heads, false)
`,
);
