import { isDeepStrictEqual } from 'node:util';
import {
  ConfigurationError,
  InvalidInputError,
  type OutboxMessageInput,
  type OutboxService,
} from '../../../core/src/index.js';
import {
  callable,
  implementing,
  integer,
  isRecord,
  list,
  object,
  oneOrMore,
  optional,
  readDestinationName,
  runToEnd,
  section,
  type Reader,
} from '../../../kit/src/internal.js';

/** What a page function is asked for. */
export interface SnapshotPageRequest<Cursor, Transaction> {
  /** Undefined for the first page. */
  readonly after: Cursor | undefined;
  /** The most rows to return. */
  readonly limit: number;
  /** Read the rows in this transaction, and lock them. */
  readonly transaction: Transaction;
}

/** What a page function returns. */
export interface SnapshotPage<Row, Cursor> {
  /** In the cursor's order. */
  readonly rows: readonly Row[];
  /** The `after` of the next page, or undefined if there is none. */
  readonly next: Cursor | undefined;
}

/** Where a snapshot's rows come from, and how they become events. */
export interface SnapshotSource<Row, Cursor, Transaction> {
  /** What `dataChanges` returned. */
  readonly changes: Readonly<{ snapshot: (rows: readonly Row[]) => readonly OutboxMessageInput[] }>;
  /** Must lock the rows that it returns (`for share`), or one could follow, and so undo, a newer change. */
  readonly page: (request: SnapshotPageRequest<Cursor, Transaction>) => Promise<SnapshotPage<Row, Cursor>>;
}

/** How far a snapshot has got. */
export interface SnapshotProgress<Cursor> {
  /** The rows that this call has written. */
  readonly rows: number;
  /** Pass it as `after` to go on from here. */
  readonly cursor: Cursor | undefined;
  /** False if it was stopped before the last page. */
  readonly done: boolean;
}

/** The options of `writeSnapshot`. */
export interface SnapshotOptions<Cursor> {
  /** By default the rows go wherever their changes go. */
  readonly destination?: string | readonly string[];
  /** Rows in one transaction. Default 200. */
  readonly pageSize?: number;
  /** A `cursor` of an earlier run. */
  readonly after?: Cursor;
  /** Below 0, other rows' changes go ahead of the snapshot. Default 0. */
  readonly priority?: number;
  /** Awaited after each page has committed. */
  readonly onProgress?: (progress: SnapshotProgress<Cursor>) => unknown;
  /** Stops it between two pages; it then resolves with `done: false`. */
  readonly signal?: AbortSignal;
}

const anything: Reader<unknown> = (value) => value;
const readPage = object({ rows: list(anything), next: anything });

const readSource = object({
  changes: implementing<{ snapshot: unknown }>('what dataChanges() returns', 'snapshot'),
  page: callable(),
});

const readSnapshotOptions = section({
  destination: optional(oneOrMore(readDestinationName)),
  pageSize: optional(integer(1, 2000), 200),
  after: anything,
  priority: optional(integer(-32767, 32767)),
  onProgress: optional(callable()),
  signal: optional(implementing<AbortSignal>('an AbortSignal', 'throwIfAborted')),
});

const MAX_ATTEMPTS = 10;
/** The SQL states of a serialization failure and a deadlock, which a page's locks can meet in a busy table. */
const CONFLICTS: unknown[] = ['40001', '40P01'];

/** Drizzle keeps the driver's error as `cause`, and Prisma its own account of it under `meta`. */
function isConflict(error: unknown, depth = 0): boolean {
  if (!isRecord(error) || depth > 4) return false;
  if ([error.code, error.originalCode, error.sqlState].some((state) => CONFLICTS.includes(state))) return true;
  return [error.cause, error.meta, error.driverAdapterError].some((inner) => isConflict(inner, depth + 1));
}

async function retryOnConflict<Result>(work: () => Promise<Result>): Promise<Result> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt === MAX_ATTEMPTS || !isConflict(error)) throw error;
    }
  }
}

/**
 * Writes a snapshot event for every row, one page and one transaction at a time. Call it outside any transaction.
 *
 * @example await writeSnapshot(outbox, entitySnapshot(dataSource, Product), { destination: 'search' })
 */
export async function writeSnapshot<Row, Cursor, Transaction, Events>(
  outbox: OutboxService<Events> | OutboxService<Events, Transaction>,
  source: SnapshotSource<Row, Cursor, Transaction>,
  options?: SnapshotOptions<Cursor>,
): Promise<SnapshotProgress<Cursor>> {
  readSource(source, 'source');
  const { destination, priority, pageSize: limit, signal } = readSnapshotOptions(options, 'options');
  const box = outbox as OutboxService;
  if (box.isInTransaction()) {
    throw new ConfigurationError(
      'Event Forge: writeSnapshot was called inside a transaction, where it would keep every row locked and report ' +
        'pages that may yet be rolled back. Call it outside; in a handler, set transactional: false.',
    );
  }

  async function writePage(after: Cursor | undefined, transaction: Transaction): Promise<SnapshotPage<Row, Cursor>> {
    const page = await source.page({ after, limit, transaction });
    readPage(page, 'the page');
    if (page.next != null && isDeepStrictEqual(page.next, after)) {
      throw new InvalidInputError('the page.next', 'has not moved. Return undefined after the last page.');
    }
    const inputs = source.changes.snapshot(page.rows);
    await box.createMessages(
      inputs.map((input) => ({ ...input, priority, destination: destination ?? input.destination })),
      transaction,
    );
    return page;
  }

  let progress: SnapshotProgress<Cursor> = { rows: 0, cursor: options?.after ?? undefined, done: false };
  while (!progress.done && !signal?.aborted) {
    const { cursor } = progress;
    const { rows, next } = await retryOnConflict(() =>
      box.withTransaction((transaction) => writePage(cursor, transaction as Transaction)),
    );
    progress = { rows: progress.rows + rows.length, cursor: next ?? cursor, done: next == null };
    await runToEnd(options?.onProgress?.(progress));
  }
  return progress;
}
