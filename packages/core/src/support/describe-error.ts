/** What is kept of a thrown value. */
export interface ErrorDetails {
  /** The error's class, such as `TypeError`. */
  readonly name: string;
  /** Long ones are cut. */
  readonly message: string;
  /** Absent unless the error had one. */
  readonly code?: string;
  /** Absent unless the error had one. */
  readonly stack?: string;
  /** The inbox handler that threw. */
  readonly handler?: string;
}

const MAX_CAUSES = 3;

/** Text that every store can keep: bounded, with no NUL and no half of a surrogate pair. */
function storable(text: string, length: number): string {
  const cut = text.length > length ? `${text.slice(0, length)}…` : text;
  return cut.replace(/[\0\p{Cs}]/gu, '\ufffd');
}

function field(value: unknown, name: string): unknown {
  try {
    return (value as Record<string, unknown> | null | undefined)?.[name];
  } catch {
    return undefined;
  }
}

function messageOf(thrown: unknown, depth: number): string {
  if (thrown === null || (typeof thrown !== 'object' && typeof thrown !== 'function')) return String(thrown);
  const own = field(thrown, 'message');
  // Other properties are never printed: drivers and HTTP clients put payloads and credentials there.
  const message = typeof own === 'string' ? own : 'A value that is not an Error was thrown.';
  const cause = field(thrown, 'cause') ?? field(field(thrown, 'errors'), '0');
  if (cause === undefined || depth === MAX_CAUSES) return message;
  const because = messageOf(cause, depth + 1);
  if (message === '') return because;
  return message.includes(because) ? message : `${message} (${because})`;
}

/** Describes anything at all that was thrown, causes included. Never throws. */
export function describeError(thrown: unknown): ErrorDetails {
  const [name, code, stack] = ['name', 'code', 'stack'].map((key) => field(thrown, key));
  return {
    name: typeof name === 'string' ? storable(name, 100) : 'Error',
    message: storable(messageOf(thrown, 0), 2000),
    ...(typeof code === 'string' && { code: storable(code, 100) }),
    ...(typeof stack === 'string' && { stack: storable(stack, 3000) }),
  };
}

/** One line about an error, for a log. */
export function errorLine(thrown: unknown): string {
  return storable(messageOf(thrown, 0), 500);
}
