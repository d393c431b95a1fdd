import assert from 'node:assert/strict';
import type { MessageFields } from '../../../../core/src/internal.js';
import { between, has, same } from '../assertions.js';
import { DEAD, DESTINATION, DONE, keyed } from '../fixtures.js';
import type { DefineTest } from '../topic.js';

const FIELDS: MessageFields = {
  id: 'not a UUID',
  eventType: 'commande.créée',
  key: `'quoted" \\ {a,b} 🔑`,
  aggregateType: 'NULL',
  aggregateId: '007',
  source: ' shop ',
  messageId: '$1; --',
  idempotencyKey: 'line\nbreak\ttab',
  collapseKey: '%_',
  priority: -32767,
  maxRetries: 0,
  metadata: '{"z": "1",  "a":"\\u0000"}',
  contentType: 'application/octet-stream',
  schemaVersion: '2.0',
  body: Uint8Array.from({ length: 256 }, (_, byte) => byte),
};

export function writes(it: DefineTest): void {
  it('hands back every field unchanged, from the box and from its history', async (q) => {
    const createdAt = new Date('2001-02-03T04:05:06.789Z');
    const scheduledAt = new Date('2002-03-04T05:06:07.891Z');
    const expected = { ...FIELDS, createdAt, scheduledAt, destination: DESTINATION };
    await q.write([{ ...FIELDS, createdAt, scheduledAt }]);
    has(await q.get(FIELDS.id), expected);
    const claim = await q.claims([FIELDS.id]);
    has(claim.message(FIELDS.id), expected);
    await claim.settleAll(DONE);
    has(await q.get(FIELDS.id, { history: true }), expected);
  });

  it.needing('transactions')('keeps each field of a message that is written alone in a transaction', async (q, run) => {
    const open = await run.begin();
    const drafts = Object.entries(FIELDS).map(([name, value]: [string, unknown]) => ({ id: name, [name]: value }));
    for (const draft of drafts) await q.write([draft], open);
    await open.commit();
    for (const draft of drafts) has(await q.get(draft.id), draft);
  });

  it('starts a message untouched, with nothing in the fields that were left out', async (q) => {
    await q.write(['a']);
    has(await q.get('a'), { state: 'pending', finishedAt: null, errors: [] });
    const message = (await q.claims(['a'])).message('a');
    has(message, { key: null, aggregateType: null, aggregateId: null, source: null, messageId: null });
    has(message, { idempotencyKey: null, collapseKey: null, maxRetries: null, metadata: null, scheduledAt: null });
    has(message, { attempts: 0, handlers: [], handled: [], progress: null, untouched: true });
  });

  it('keeps bodies byte for byte: empty, large, a view of a buffer, and JSON that a parser would alter', async (q) => {
    const bodies = {
      empty: new Uint8Array(0),
      large: Buffer.alloc(2 ** 20, 'abcdefg'),
      view: Uint8Array.of(1, 2, 3, 4).subarray(1, 3),
      json: Buffer.from('{"b": 9007199254740993, "a": 1.0, "a": "\\u0000"}'),
    };
    await q.write(Object.entries(bodies).map(([id, body]) => ({ id, body })));
    const claim = await q.claims(Object.keys(bodies));
    for (const [id, body] of Object.entries(bodies)) same(Buffer.compare(claim.message(id).body, body), 0);
  });

  it('is not affected by what a caller does to a body after writing or claiming it', async (q) => {
    const body = Buffer.from('body');
    await q.write([{ id: 'a', body }]);
    body.fill(0);
    (await q.claims(['a'])).message('a').body.fill(0);
    has(await q.get('a'), { body: Buffer.from('body') });
  });

  it("dates a message by the store's clock", async (q, run) => {
    const before = await run.now();
    await q.write(['a']);
    const { createdAt, dueAt } = await q.get('a');
    const after = await run.now();
    between(createdAt.getTime(), before - 1, after + 1);
    between(dueAt.getTime(), before - 1, after + 1);
  });

  it.needing('transactions')('keeps call order within a transaction, singly and in bulk', async (q, run) => {
    const ids = Array.from({ length: 200 }, (_, index) => `a${(index * 77) % 200}`);
    const open = await run.begin();
    for (const id of ids.slice(0, 20)) await q.write(keyed(id), open);
    await q.write(keyed(...ids.slice(20)), open);
    await open.commit();
    same(await q.drain({ limit: 64 }), ids);
  });

  it.needing('transactions').needing('concurrentWriters')(
    'numbers messages when they are written, not when they commit',
    async (q, run) => {
      const open = await run.begin();
      await q.write(['first'], open);
      await q.write(['second']);
      await open.commit();
      await q.claims(['first', 'second']);
    },
  );

  it('never gives a seq twice, across boxes and destinations or after a message has left', async (q, run) => {
    const other = run.newQueue();
    await q.write([{ id: 'a', destinations: [DESTINATION, 'other'] }]);
    await other.write(['b']);
    const seqs = [...(await q.find()), await other.get('b')].map(({ seq }) => seq);
    await other.with({ keepHistory: false }).drain();
    await other.write(['c']);
    seqs.push((await other.get('c')).seq);
    same(new Set(seqs).size, 4);
    assert.ok(seqs.every((seq) => Number.isSafeInteger(seq) && seq > 0));
  });

  it('stores a message once for each destination, with a state of its own', async (q) => {
    await q.write([{ id: 'a', destinations: [DESTINATION, 'other'] }]);
    await (await q.claims(['a'])).settleAll(DEAD);
    const other = await q.with({ destination: 'other' }).claims(['a']);
    has(other.message('a'), { destination: 'other', attempts: 0, untouched: true });
    await other.settleAll(DONE);
    has(await q.get('a'), { destination: DESTINATION, state: 'dead' });
  });

  it('stores two messages that have one id', async (q) => {
    await q.write(['a', 'a']);
    await q.claims(['a', 'a']);
  });

  it('accepts a write of no messages', async (q) => {
    same(await q.write([]), []);
    await q.finds([]);
  });

  it('shares nothing between boxes', async (q) => {
    const other = q.with({ box: q.queue.box.replace('outbox:', 'inbox:') });
    const shared = { key: 'k', collapseKey: 'c', repeatKey: 'r' };
    await q.write([{ id: 'mine', ...shared }]);
    same(await other.write([{ id: 'theirs', ...shared }]), []);
    const mine = await q.claims(['mine']);
    same(await other.store.renew(other.queue, [mine.token]), []);
    same((await other.store.settle(other.queue, [mine.settlement({ mine: DONE })])).refused, [mine.seq('mine')]);
    await q.store.setPaused(q.queue, null, true);
    same(await other.drain(), ['theirs']);
    same(await q.states(), { mine: 'inFlight' });
    same(await q.history(), {});
  });

  for (const end of ['commit', 'rollback'] as const) {
    it.needing('transactions')(`makes a locking writer of a locked key wait for the ${end}`, async (q, run) => {
      const open = await run.begin();
      await q.write(keyed('a1'), { ...open, lockKeys: true });
      const second = q.onReplica().write(keyed('a2'), { lockKeys: true });
      await run.waitsForLock(second);
      await q.write(keyed('a3'), { ...open, lockKeys: true });
      await open[end]();
      await second;
      await q.claims(end === 'commit' ? ['a1', 'a3', 'a2'] : ['a2']);
    });
  }

  it.needing('transactions').needing('concurrentWriters')(
    'holds up no other key, box, claim or writer that does not lock',
    async (q, run) => {
      await q.write([...keyed('a1'), 'x'], { ...(await run.begin()), lockKeys: true });
      await q.write([...keyed('b1'), 'y'], { lockKeys: true });
      await run.newQueue().write(keyed('a1'), { lockKeys: true });
      await q.write(keyed('a2'));
      await q.claims(['b1', 'y', 'a2']);
    },
  );
}
