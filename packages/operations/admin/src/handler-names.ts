import { DEFAULT_NAMES_FIX, defaultNamesProblem, type Finding } from '../../../core/src/internal.js';
import { amount } from './format.js';
import { scan } from './messages.js';
import type { OpenBox } from './open-box.js';
import { liveWork } from './status.js';

const CHECK = 'handler-names';
const SAMPLE_SIZE = 1000;

/**
 * Finds messages that are waiting for a handler that no replica has. They stay while other messages finish, so it is
 * enough to examine the oldest.
 */
async function missingHandlers(open: OpenBox, known: ReadonlySet<string>): Promise<Finding[]> {
  const { messages, next } = await scan(open, {}, { after: 0, limit: SAMPLE_SIZE }, true);
  const counts = new Map<string, number>();
  for (const { handlers, handled } of messages) {
    for (const name of handlers) {
      if (!known.has(name) && !handled.includes(name)) counts.set(name, (counts.get(name) ?? 0) + 1);
    }
  }
  return [...counts].map(([name, count]) => ({
    check: CHECK,
    level: 'fail',
    message: `${open.info.box}: no replica has the handler ${JSON.stringify(name)}, which is owed ${amount(count, 'message', next !== null)}.`,
    fix: `If it was renamed or minified, give it the option name: ${JSON.stringify(name)}. If it was removed, add a handler of that name that does nothing.`,
  }));
}

/** Reports handlers that need an explicit name to survive a rename, and messages that a rename has left waiting. */
export async function handlerNameFindings(open: OpenBox): Promise<Finding[]> {
  const work = liveWork(open.info);
  const handlers = work.flatMap((one) => one.handlers ?? []);
  // A replica that does not report its handlers could have any of them, so none can be called missing.
  const allAreKnown = work.length > 0 && work.every((one) => one.handlers !== undefined);
  const findings = allAreKnown ? await missingHandlers(open, new Set(handlers.map(({ name }) => name))) : [];
  const unnamed = new Set(handlers.flatMap(({ name, needsName }) => (needsName ? name : [])));
  if (unnamed.size === 0) return findings;
  const message = `${open.info.box}: ${defaultNamesProblem([...unnamed])}`;
  return [...findings, { check: CHECK, level: 'warn', message, fix: DEFAULT_NAMES_FIX }];
}
