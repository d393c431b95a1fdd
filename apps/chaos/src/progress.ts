import { marks, type Sql } from './stores/store.js';

/**
 * Effects this far behind the newest go into a running total, so that the query does not slow down as a run goes on.
 */
const RECENT_EFFECTS = 20_000;

const progressQuery = (laterHandlers: readonly string[]): string => `
select (select sum(entries) from accounts) as committed, count(*) as recent,
  count(case when place <= ? then 1 end) as aged, coalesce(max(place), ?) as newest
from effects where place > ? and handler not in (${marks(laterHandlers)})`;

type Row<Value> = Record<'committed' | 'recent' | 'aged' | 'newest', Value>;

/** Drivers give large integers as text. */
function numbersOf({ committed, recent, aged, newest }: Row<unknown>): Row<number> {
  return { committed: Number(committed), recent: Number(recent), aged: Number(aged), newest: Number(newest) };
}

/** How far the run has come. It steers the run, and has no say in the verdict. */
export class Progress {
  committed = 0;
  /** Messages that have reached their first handler. It can miss a few that committed very late. */
  handled = 0;
  /** Whether messages were handled between the last two updates. */
  flowing = false;
  private counted = { upTo: 0, effects: 0 };
  private newest = 0;

  constructor(
    private readonly sql: Sql,
    private readonly laterHandlers: readonly string[],
  ) {}

  async update(): Promise<void> {
    const { upTo, effects } = this.counted;
    const agedUpTo = Math.max(upTo, this.newest - RECENT_EFFECTS);
    const row = await this.sql<Row<unknown>>(progressQuery(this.laterHandlers), [
      agedUpTo,
      upTo,
      upTo,
      ...this.laterHandlers,
    ]).then(
      ([first]) => first && numbersOf(first),
      () => undefined, // The database is down.
    );
    this.flowing = row !== undefined && effects + row.recent > this.handled;
    if (!row) return;
    this.committed = row.committed;
    this.handled = effects + row.recent;
    this.newest = row.newest;
    this.counted = { upTo: agedUpTo, effects: effects + row.aged };
  }
}
