import { PermanentError } from '../errors.js';
import type { OutgoingCall } from './outgoing-calls.js';

const CODE = 'EVENT_FORGE_DUAL_WRITE';
const LINES_SHOWN = 3;
/** Node 20 announces a request of `node:http` only after its caller has left the stack. */
const NO_LINE = `from a line that is not on the stack${process.version.startsWith('v20.') ? ' (Node 24 may show it)' : ''}`;

/**
 * With `detectDualWrites: 'error'`, an HTTP call was made or a publisher was called inside a transaction. It is a
 * `PermanentError`, because a retry would make the call again.
 */
export class DualWriteError extends PermanentError {
  static override readonly code: string = CODE;
  override readonly code: string = CODE;

  /** @internal */
  constructor(message: string) {
    super(message);
    this.name = 'DualWriteError';
  }

  /** Makes `instanceof` work across the CJS and ESM builds. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    return value instanceof PermanentError && value.code === CODE;
  }
}

/** Says what was called and where, why that matters, and what to do. `transaction` completes "inside …". */
export function describeDualWrite({ http, lines }: OutgoingCall, transaction: string): string {
  const what = http ? `${http.method} ${http.origin} was called` : 'A publisher was called directly';
  const where = lines.length > 0 ? `at ${lines.slice(0, LINES_SHOWN).join(', from ')}` : NO_LINE;
  const fix = http
    ? 'Make the call after the commit with outbox.schedule(), or in a handler with transactional: false'
    : 'Store the message with outbox.createMessage() instead';
  return (
    `Dual write: ${what} ${where}, inside ${transaction}. A rollback does not undo the call, and a retry repeats it. ` +
    `${fix}. If it is meant, wrap it in allowDualWrite().`
  );
}
