import {
  fieldsOf,
  type EachQuery,
  type MessageEntry,
  type NewMessageEntry,
  type Query,
  type RecordEntry,
  type Step,
  type Summary,
  type Table,
  type Tables,
  type Value,
} from '../../../stores/portable/src/internal.js';

type Entry = MessageEntry | RecordEntry;

/** The entries of both tables, by `ref`. Among changes, null stands for an entry that was removed. */
export type Entries = Record<Table, Map<string, Entry | null>>;

export const noEntries = (): Entries => ({ messages: new Map(), records: new Map() });

const fieldOf = (entry: Entry, field: string): Value | null => entry[field as keyof Entry];

/** One step of the in-memory storage. It has no indexes, so most queries examine every entry. */
export class MemoryStep implements Step {
  /** What this step has written. Nobody else sees it until the storage takes it over. */
  readonly changes = noEntries();
  private readonly layers: readonly Entries[];

  /** `below` has the changes of the step's transaction, if any, and then the committed entries. */
  constructor(
    below: readonly Entries[],
    private readonly time: number,
    private readonly nextSeq: () => number,
  ) {
    this.layers = [this.changes, ...below];
  }

  now(): Promise<number> {
    return Promise.resolve(this.time);
  }

  select<Name extends Table>(query: Query<Name>): Promise<Tables[Name][]> {
    return Promise.resolve(this.find(query).map((entry) => copyOf(entry, query.maxBody) as Tables[Name]));
  }

  selectEach<Name extends Table>(query: EachQuery<Name>): Promise<Tables[Name][]> {
    const { prefix, values, limit } = query;
    const [field = '', ...order] = fieldsOf(query).slice(prefix.length);
    const firsts = new Map<Value | null, Entry[]>();
    for (const entry of this.matching({ ...query, prefix: values ? [...prefix, values] : prefix })) {
      const group = firsts.get(fieldOf(entry, field)) ?? [];
      if (group.length === 0) firsts.set(fieldOf(entry, field), group);
      keepFirst(group, entry, order, limit);
    }
    return Promise.resolve([...firsts.values()].flat().map((entry) => copyOf(entry) as Tables[Name]));
  }

  summarize(query: Query<'messages'>): Promise<Summary> {
    const times = (this.find(query) as MessageEntry[]).map(({ dueAt }) => dueAt);
    const firstDueAt = times.length === 0 ? null : times.reduce((a, b) => Math.min(a, b));
    return Promise.resolve({ count: times.length, firstDueAt });
  }

  insert(entries: readonly NewMessageEntry[]): Promise<void> {
    return this.update(
      entries.map((entry) => {
        const seq = this.nextSeq();
        return { ...entry, seq, ref: String(seq), dueAt: entry.dueAt ?? this.time };
      }),
    );
  }

  update(entries: readonly MessageEntry[]): Promise<void> {
    for (const entry of entries) {
      const body = entry.body ? Buffer.from(entry.body) : (this.get('messages', entry.ref) as MessageEntry).body;
      this.changes.messages.set(entry.ref, { ...entry, body });
    }
    return Promise.resolve();
  }

  save(records: readonly RecordEntry[]): Promise<void> {
    for (const record of records) this.changes.records.set(record.ref, record);
    return Promise.resolve();
  }

  remove(table: Table, refs: readonly string[]): Promise<void> {
    for (const ref of refs) if (this.get(table, ref)) this.changes[table].set(ref, null);
    return Promise.resolve();
  }

  private get(table: Table, ref: string): Entry | null {
    for (const layer of this.layers) {
      const entry = layer[table].get(ref);
      if (entry !== undefined) return entry;
    }
    return null;
  }

  private find(query: Query): Entry[] {
    const { prefix, limit } = query;
    if (limit === undefined) return this.matching(query);
    const order = fieldsOf(query).slice(prefix.length);
    if (query.descending) {
      return this.matching(query)
        .sort((a, b) => (isBefore(a, b, order) ? 1 : -1))
        .slice(0, limit);
    }
    const first: Entry[] = [];
    for (const entry of this.matching(query)) keepFirst(first, entry, order, limit);
    return first;
  }

  /** The entries in a query's range, in any order. */
  private matching(query: Query): Entry[] {
    const { table, index, prefix } = query;
    const isWanted = testOf(query);
    // A query that names its entries examines just those, since a message's `ref` is its `seq`.
    const named = index === 'byRef' ? prefix[0] : index === 'bySeq' ? prefix[2] : undefined;
    if (named !== undefined)
      return [named]
        .flat()
        .flatMap((ref) => this.get(table, String(ref)) ?? [])
        .filter(isWanted);

    const entries: Entry[] = [];
    for (const layer of this.layers) {
      for (const entry of layer[table].values()) {
        if (entry && isWanted(entry) && this.get(table, entry.ref) === entry) entries.push(entry);
      }
    }
    return entries;
  }
}

function testOf(query: Query): (entry: Entry) => boolean {
  const { prefix, above = -Infinity, atMost = Infinity, dueBy = Infinity } = query;
  const except = new Set(query.except);
  const tests = fieldsOf(query).map((field, position): ((entry: Entry) => boolean) => {
    const wanted = prefix[position];
    if (typeof wanted === 'object') {
      const allowed = new Set<Value | null>(wanted);
      return (entry): boolean => allowed.has(fieldOf(entry, field));
    }
    if (wanted !== undefined) return (entry): boolean => fieldOf(entry, field) === wanted;
    return (entry): boolean => {
      const value = fieldOf(entry, field);
      return position === prefix.length && typeof value === 'number'
        ? value > above && value <= atMost
        : value !== null;
    };
  });
  return (entry): boolean => {
    for (const test of tests) if (!test(entry)) return false;
    return !('seq' in entry && (except.has(entry.seq) || entry.dueAt > dueBy));
  };
}

/** Adds an entry to a sorted list that keeps only its first `limit`. Most entries come in order, which is quick. */
function keepFirst(sorted: Entry[], entry: Entry, order: readonly string[], limit: number): void {
  const position = sorted.findLastIndex((other) => !isBefore(entry, other, order)) + 1;
  if (position >= limit) return;
  sorted.splice(position, 0, entry);
  if (sorted.length > limit) sorted.pop();
}

function isBefore(a: Entry, b: Entry, fields: readonly string[]): boolean {
  for (const field of fields) {
    const first = fieldOf(a, field) ?? 0;
    const second = fieldOf(b, field) ?? 0;
    if (first !== second) return first < second;
  }
  return false;
}

/** The body is copied, so that a caller cannot change the stored one. */
function copyOf(entry: Entry, maxBody = -1): Entry {
  if (!('body' in entry)) return entry;
  return { ...entry, body: entry.body && entry.size <= maxBody ? Buffer.from(entry.body) : null };
}
