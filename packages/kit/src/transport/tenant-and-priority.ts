// Reads the tenant and priority of a delivery. They only decide when its message is handled, so a fault in either never
// makes the delivery unreadable. The message is stored without that field, and the inbox logs a warning.
import {
  encodedPayloadOf,
  type CloudEventReaders,
  type InboxMessageInput,
  type ReceivedCloudEvent,
} from '../../../core/src/index.js';
import {
  callable,
  decodePayload,
  ignoreRejection,
  markReceived,
  optional,
  readPriority,
  section,
  type Picked,
  type Reader,
} from '../../../core/src/internal.js';

type Field = 'tenant' | 'priority';

/** Where a field's value comes from. */
interface Origin {
  /** Names it in a warning, as in "the function plainJson.tenant". */
  readonly what: string;
  get(): unknown;
}

/** The user's functions that choose a delivery's tenant and priority. */
type Choosers<Delivery> = Readonly<Partial<Record<Field, (delivery: Delivery) => unknown>>>;

const FIELDS = ['tenant', 'priority'] as const;

const READERS: Readonly<Record<Field, (value: unknown) => string | number | undefined>> = {
  tenant(value) {
    if (typeof value === 'string') return value;
    return typeof value === 'bigint' || Number.isSafeInteger(value) ? String(value) : undefined;
  },
  priority(value) {
    try {
      return readPriority(typeof value === 'bigint' ? Number(value) : value, 'priority');
    } catch {
      return undefined;
    }
  },
};

const ALLOWED: Readonly<Record<Field, string>> = {
  tenant: 'text or an exact whole number',
  priority: 'a whole number from -32767 to 32767',
};

function readField(field: Field, origin: Origin): { value?: string | number; problem?: string } {
  let given: unknown;
  try {
    given = origin.get();
  } catch (error) {
    // The error's text is left out, because it may quote the payload.
    return { problem: `${origin.what} threw ${error instanceof Error ? error.name : 'an error'}` };
  }
  if (given === undefined || given === null || given === '') return {};
  ignoreRejection(given);
  const value = READERS[field](given);
  return value === undefined ? { problem: `${origin.what} did not give ${ALLOWED[field]}` } : { value };
}

/** Copies a message, and replaces each field for which `originOf` returns an origin. */
export function withTenantAndPriority(
  message: InboxMessageInput,
  originOf: (field: Field) => Origin | undefined,
): InboxMessageInput {
  const copy: Partial<Record<Field, unknown>> = { ...message };
  const warnings: string[] = [];
  for (const field of FIELDS) {
    const origin = originOf(field);
    if (!origin) continue;
    const { value, problem } = readField(field, origin);
    if (value !== undefined || field in copy) copy[field] = value;
    if (problem !== undefined) warnings.push(`A message was received without a ${field}, because ${problem}.`);
  }
  return markReceived(copy as InboxMessageInput, warnings);
}

/** Lets the user's functions replace a message's tenant and priority. `option` is the option that holds them. */
export function withChosenFields<Delivery>(
  message: InboxMessageInput,
  choosers: Choosers<Delivery>,
  delivery: Delivery,
  option: string,
): InboxMessageInput {
  return withTenantAndPriority(message, (field) => {
    const choose = choosers[field];
    return choose && { what: `the function ${option}.${field}`, get: (): unknown => choose(delivery) };
  });
}

const readFunction = optional(callable<(event: ReceivedCloudEvent) => Picked>());

/** Reads a consumer's option `cloudEvents`. */
export const readCloudEventReaders: Reader<CloudEventReaders> = section({
  tenant: readFunction,
  priority: readFunction,
});

/** Applies a consumer's option `cloudEvents` to an event that it has read. */
export function applyCloudEventReaders(event: InboxMessageInput, readers: CloudEventReaders = {}): InboxMessageInput {
  if (!readers.tenant && !readers.priority) return event;
  const { messageId, source, eventType, key = null, metadata = {}, tenant, priority = 0 } = event;
  let payload: unknown;
  const received: ReceivedCloudEvent = {
    ...{ messageId, source, eventType, key, metadata, tenant, priority },
    get payload(): unknown {
      return (payload ??= decodePayload(encodedPayloadOf(event)));
    },
  };
  return withChosenFields(event, readers, received, 'cloudEvents');
}
