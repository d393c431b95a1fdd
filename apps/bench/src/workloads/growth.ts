import { payloadOf } from '../system.js';
import { fillWithCopies } from './fill-with-copies.js';
import { drain, fill, MESSAGES, oneOf1000, SMALL_HEAP_MEGABYTES, STUCK, type Run, type Workload } from './workload.js';

const MILLION = 1_000_000;
const SET_ASIDE_SECONDS = 600;

interface Shape {
  /** How many messages are stored besides the 100,000 that a round delivers. */
  readonly extra: number;
  readonly keyOf?: (n: number) => string;
  /** Writes the extra messages, if they differ from the messages to deliver. */
  readonly prepare?: (run: Run) => Promise<void>;
}

/**
 * Stores a million messages of a failing key, and lets the queue get past them once. The `stuck-key` workload measures
 * that first pass; this one measures what they cost afterwards.
 */
async function fillWithStuckKey({ store, url }: Run): Promise<void> {
  const queue = await store.open('event-forge', url, true);
  await fill(queue, MILLION + 1, (n) => payloadOf(n, n < MILLION ? STUCK : 'behind'));
  const { perSecond } = await drain(queue, { stored: MILLION + 1, expected: 1, seconds: SET_ASIDE_SECONDS });
  if (perSecond === 0) throw new Error(`Nothing got past the stuck key in ${SET_ASIDE_SECONDS} s.`);
}

const SHAPES = {
  '100000-pending': { extra: 0 },
  '1000000-pending': { extra: MILLION - MESSAGES },
  '1000000-scheduled': { extra: MILLION, prepare: ({ url }) => fillWithCopies(url, MILLION, 'scheduled') },
  '1000000-dead': { extra: MILLION, prepare: ({ url }) => fillWithCopies(url, MILLION, 'dead') },
  '100000-keyed': { extra: 0, keyOf: oneOf1000 },
  '1000000-keyed': { extra: MILLION - MESSAGES, keyOf: oneOf1000 },
  '1000000-stuck': { extra: MILLION, keyOf: oneOf1000, prepare: fillWithStuckKey },
} satisfies Record<string, Shape>;

type ShapeName = keyof typeof SHAPES;

const shapeOf = ({ contender }: Run): Shape => SHAPES[contender as ShapeName];

/** Each round tops its backlog up, and delivers the oldest 100,000. */
export const growth = (contenders: readonly ShapeName[]): Workload => ({
  contenders,
  heapMegabytes: SMALL_HEAP_MEGABYTES,
  keepsDatabase: true,
  async prepare(run) {
    const { extra, keyOf, prepare } = shapeOf(run);
    if (prepare) await prepare(run);
    else await fill(await run.store.open('event-forge', run.url, !!keyOf), extra, (n) => payloadOf(n, keyOf?.(n)));
  },
  async run(run) {
    const { store, url, round, seconds } = run;
    const { extra, keyOf } = shapeOf(run);
    const queue = await store.open('event-forge', url, !!keyOf);
    const [stored, first] = [extra + MESSAGES, (round + 2) * MILLION];
    await fill(queue, stored - ((await queue.count?.()) ?? extra), (n) => payloadOf(first + n, keyOf?.(n)));
    await store.finishWrites?.(url);
    return drain(queue, { stored, expected: MESSAGES, seconds });
  },
});
