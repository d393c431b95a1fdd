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
    const field = fieldsOf(query)[prefix.length] ?? '';
    const counts = new Map<Value | null, number>();
    const firsts = this.find({ ...query, prefix: values ? [...prefix, values] : prefix, limit: Infinity }).filter(
      (entry) => {
        const count = (counts.get(fieldOf(entry, field)) ?? 0) + 1;
        counts.set(fieldOf(entry, field), count);
        return count <= limit;
      },
    );
    return Promise.resolve(firsts.map((entry) => copyOf(entry) as Tables[Name]));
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
    return this.layers.find((layer) => layer[table].has(ref))?.[table].get(ref) ?? null;
  }

  private find(query: Query): Entry[] {
    const { prefix, above = -Infinity, atMost = Infinity, dueBy = Infinity, limit } = query;
    const fields = fieldsOf(query);
    const order = fields.slice(prefix.length);
    const allowed = prefix.map((value) => new Set<Value | null>([value].flat()));
    const except = new Set(query.except);
    const isWanted = (entry: Entry): boolean =>
      fields.every((field, index) => {
        const value = fieldOf(entry, field);
        if (index < prefix.length) return allowed[index]?.has(value);
        return (
          value !== null && (index > prefix.length || typeof value !== 'number' || (value > above && value <= atMost))
        );
      }) && !('seq' in entry && (except.has(entry.seq) || entry.dueAt > dueBy));

    const found = this.entriesFor(query).filter(isWanted);
    return found.sort((a, b) => compare(a, b, order)).slice(0, limit);
  }

  /** A query that names its entries gets just those, since a message's `ref` is its `seq`. Others get the table. */
  private entriesFor({ table, index, prefix }: Query): Entry[] {
    const named = index === 'byRef' ? prefix[0] : index === 'bySeq' ? prefix[2] : undefined;
    if (named !== undefined) return [named].flat().flatMap((ref) => this.get(table, String(ref)) ?? []);
    const entries: Entry[] = [];
    for (const [depth, layer] of this.layers.entries()) {
      const above = this.layers.slice(0, depth).filter((other) => other[table].size > 0);
      for (const [ref, entry] of layer[table]) {
        if (entry && !above.some((other) => other[table].has(ref))) entries.push(entry);
      }
    }
    return entries;
  }
}

function compare(a: Entry, b: Entry, fields: readonly string[]): number {
  const field = fields.find((name) => fieldOf(a, name) !== fieldOf(b, name));
  if (field === undefined) return 0;
  return (fieldOf(a, field) ?? 0) < (fieldOf(b, field) ?? 0) ? -1 : 1;
}

/** The body is copied, so that a caller cannot change the stored one. */
function copyOf(entry: Entry, maxBody = -1): Entry {
  if (!('body' in entry)) return entry;
  return { ...entry, body: entry.body && entry.size <= maxBody ? Buffer.from(entry.body) : null };
}
