import type { Store } from '../../../../core/src/index.js';
import { ERROR_HISTORY_LENGTH, likePattern, type Queue } from '../../../../kit/src/internal.js';
import type { Arguments } from './call.js';
import { NEW_ERROR } from './fragments.js';
import { leaseOf, listsExactly, listsMessage } from './lease-token.js';
import { MARK, type mark } from './procedures/mark.js';
import { ID, type search } from './procedures/search.js';
import { MERGE, OUTCOME } from './procedures/settle.js';

export type ArgumentsOf<Called extends { parameters: object }> = Arguments<keyof Called['parameters'] & string>;

const like = (pattern: string | undefined): string | undefined => pattern && likePattern(pattern, '!');
const joined = (numbers: readonly number[]): string | null => (numbers.length > 0 ? numbers.join() : null);
const line = (names: readonly string[] = []): string | null => (names.length > 0 ? JSON.stringify(names) : null);

function encodeOutcome(lease: number, outcome: Store.Outcome): string {
  const errors = 'errors' in outcome ? outcome.errors.slice(-ERROR_HISTORY_LENGTH) : [];
  return OUTCOME.encode({
    ...outcome,
    lease,
    handlers: 'handlers' in outcome ? line(outcome.handlers) : null,
    errorName: errors.at(-1)?.name,
    errorMessage: errors.at(-1)?.message,
    errors: errors.map((error) => NEW_ERROR + JSON.stringify(error)).join(''),
  });
}

const kindOf = (outcome: Store.Outcome): string =>
  outcome.kind === 'done' && outcome.expired ? 'expired' : outcome.kind;

/** Encodes one lease's outcomes as `OUTCOME` records. `done` and `marked` go in the last record, as lists of `seq`. */
function encodeSettlement({ token, outcomes }: Store.Settlement): string[] {
  const lease = leaseOf(token);
  const seqsOf = (kind: string): number[] => outcomes.filter((each) => kindOf(each) === kind).map(({ seq }) => seq);
  const [done, expired] = [seqsOf('done'), joined(seqsOf('expired'))];
  const whole = done.length === outcomes.length && listsExactly(token, done) ? done.length : null;
  return outcomes
    .filter(({ kind }) => kind !== 'done' && kind !== 'marked')
    .map((outcome) => encodeOutcome(lease, outcome))
    .concat(expired === null ? [] : OUTCOME.encode({ lease, kind: 'expired', done: expired }))
    .concat(OUTCOME.encode({ lease, whole, done: joined(done), marked: joined(seqsOf('marked')) }));
}

/** Encodes settlements in the order of their lease numbers, which is the order in which leases must be locked. */
export const encodeSettlements = (settlements: readonly Store.Settlement[]): string[] =>
  settlements.toSorted((a, b) => leaseOf(a.token) - leaseOf(b.token)).flatMap(encodeSettlement);

export const encodeMark = (
  queue: Queue,
  { token, handler, messages }: Store.MarkRequest,
  alone: boolean,
): ArgumentsOf<typeof mark> => ({
  ...queue,
  alone,
  lease: messages.every(({ seq }) => listsMessage(token, seq)) ? leaseOf(token) : 0,
  handler: handler === null ? null : line([handler]),
  list: messages
    .toSorted((a, b) => a.seq - b.seq)
    // A record's last field cannot be null.
    .map(({ seq, last, handlers }) => MARK.encode({ seq, last, handlers: line(handlers) ?? '' })),
});

export const encodeMerge = (merge: Store.Merge): string => MERGE.encode({ ...merge, absorbed: joined(merge.absorbed) });

export const encodeFilter = (filter: Store.StoreFilter): ArgumentsOf<typeof search> => ({
  ...filter,
  ids: filter.ids?.map((id) => ID.encode({ id })),
  states: filter.states?.join(),
  eventType: like(filter.eventType),
  cause: like(filter.cause),
  metadata: filter.metadata && JSON.stringify(filter.metadata),
  correlationId: filter.correlationId && JSON.stringify(filter.correlationId),
  createdFrom: filter.createdFrom?.getTime(),
  createdUntil: filter.createdUntil?.getTime(),
});
