import { readScript, type Operation } from './operation.js';
import { PATTERN } from './shared/pattern.js';
import { FOUND, SELECT } from './shared/select.js';

export const SCAN: Operation = readScript(
  PATTERN,
  SELECT,
  FOUND,
  String.raw`
local rows, after = selectRows(function(row) return countBytes(row, not request.brief) end)
return replyWithMessages({ next = after }, rows, not request.brief)
`,
);

export const COUNT: Operation = readScript(
  PATTERN,
  SELECT,
  String.raw`
local conditions = 0
for name in pairs(filter) do
  if name ~= 'history' then conditions = conditions + 1 end
end
if conditions == 0 then return reply({ count = call('ZCARD', filter.history and K.history or K.messages) }) end
if conditions == 1 and onlyDead() and not filter.history then return reply({ count = call('ZCARD', K.dead) }) end

local rows, after = selectRows(function() return true end)
return reply({ count = #rows, next = after })
`,
);
