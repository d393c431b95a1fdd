import { randomBytes } from 'node:crypto';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import {
  DuplicateMessageError,
  InboxService,
  InvalidInputError,
  NO_TRANSACTION,
  OutboxService,
  type BoxConfig,
  type InboxMessageInput,
  type InboxOptions,
  type OutboxMessageInput,
} from 'event-forge/core';

export type Repository = InboxOptions['repository'];

/** With this padding, a batch of `LARGE` messages has two parts. */
const PADDING = 'x'.repeat(1_000_000);
export const LARGE = 10;

export const range = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

export function largeBatch(fields: (n: number) => Partial<OutboxMessageInput> = () => ({})): OutboxMessageInput[] {
  return range(LARGE).map((n) => ({ id: `m${n}`, eventType: 'e', payload: PADDING, ...fields(n) }));
}

/** Two batches, of which each has in its last part the name that the other has in its first. */
function crossedBatches(fields: (name: string) => Partial<OutboxMessageInput>): OutboxMessageInput[][] {
  const batch = (first: string, last: string): OutboxMessageInput[] =>
    largeBatch((n) => (n === 0 || n === LARGE - 1 ? fields(n === 0 ? first : last) : {}));
  return [batch('a', 'b'), batch('b', 'a')];
}

const received = (messageId: string, payload: unknown = null): InboxMessageInput => ({
  source: 'test',
  messageId,
  eventType: 'e',
  payload,
});

interface Boxes {
  readonly outbox: (config?: BoxConfig) => OutboxService;
  readonly inbox: (config?: BoxConfig) => InboxService;
}

/** Makes boxes that only store, and closes them after each test. */
export function boxesOn(repository: () => Repository): Boxes {
  const opened: (OutboxService | InboxService)[] = [];
  afterEach(() => Promise.all(opened.splice(0).map((box) => box.close())));
  const options = (config?: BoxConfig): Pick<InboxOptions, 'name' | 'repository'> & { config: BoxConfig } => ({
    name: `large-${randomBytes(6).toString('hex')}`,
    repository: repository(),
    config: { writeOnly: true, ...config },
  });
  const keep = <Box extends OutboxService | InboxService>(box: Box): Box => {
    opened.push(box);
    return box;
  };
  return {
    outbox: (config) => keep(new OutboxService(options(config))),
    inbox: (config) => keep(new InboxService(options(config))),
  };
}

export const idsIn = async (outbox: OutboxService): Promise<string[]> => (await outbox.find()).map(({ id }) => id);

/** For every store. */
export function describeLargeInboxWrites(repository: () => Repository): void {
  describe('receiveMessages', () => {
    const { inbox: makeInbox } = boxesOn(repository);

    it('stores a large batch in order, and finds repeats of earlier writes and of earlier parts', async () => {
      const inbox = makeInbox();
      await inbox.receiveMessage(received('m4'));
      const ids = [...range(LARGE).map((n) => `m${n}`), 'm0'];
      const results = await inbox.receiveMessages(ids.map((id) => received(id, PADDING)));
      expect(range(ids.length).filter((index) => results[index]?.duplicate)).toEqual([4, LARGE]);
      const stored = await inbox.find();
      expect(stored.map(({ messageId }) => messageId)).toEqual([...new Set(['m4', ...ids])]);
      expect(stored.slice(1).every(({ payload }) => payload === PADDING)).toBe(true);
    });

    it('stores thousands of small messages, and takes them all for repeats when they come again', async () => {
      const inbox = makeInbox();
      const inputs = range(5100).map((n) => received(`m${n}`));
      expect((await inbox.receiveMessages(inputs)).filter(({ duplicate }) => duplicate)).toHaveLength(0);
      expect((await inbox.receiveMessages(inputs)).filter(({ duplicate }) => !duplicate)).toHaveLength(0);
      expect((await inbox.stats()).pending).toBe(5100);
    });

    it('refuses a million messages without reading one', async () => {
      const inputs = new Array<InboxMessageInput>(1_000_000);
      await expect(makeInbox().receiveMessages(inputs)).rejects.toThrow(
        'messages are 1000000, but one write takes at most 250000. Write them in several calls, or raise config.limits.messagesPerWrite.',
      );
    });

    it('stops reading where metadata takes a batch past the limit on bytes, and stores nothing', async () => {
      const inbox = makeInbox({ limits: { bytesPerWrite: 25_000 } });
      const inputs = range(10).map((n) => ({ ...received(`m${n}`), metadata: { note: 'x'.repeat(10_000) } }));
      await expect(inbox.receiveMessages(inputs)).rejects.toThrow(/at messages\[2\].*config.limits.bytesPerWrite/);
      expect(await inbox.find()).toEqual([]);
    });
  });
}

/** For stores that have transactions. */
export function describeLargeOutboxWrites(repository: () => Repository): void {
  const { outbox: makeOutbox, inbox: makeInbox } = boxesOn(repository);
  const small = { id: 'small', eventType: 'e', payload: null };
  const allIds = range(LARGE).map((n) => `m${n}`);

  describe.each(["in the caller's transaction", 'on its own'])('a large createMessages %s', (where) => {
    const write = (outbox: OutboxService, inputs: OutboxMessageInput[]): Promise<unknown> =>
      where === 'on its own'
        ? outbox.createMessages(inputs, NO_TRANSACTION)
        : outbox.withTransaction(() => outbox.createMessages(inputs));

    it('keeps the order for each destination, and only the newest value of a collapse key', async () => {
      const outbox = makeOutbox({ lockKeys: true });
      const isValue = (n: number): boolean => n === 0 || n === LARGE - 1;
      await write(
        outbox,
        largeBatch((n) => ({
          key: 'k',
          collapseKey: isValue(n) ? 'value' : undefined,
          destination: n % 8 === 1 ? ['default', 'audit'] : 'default',
        })),
      );
      expect((await outbox.find({ destination: 'default' })).map(({ id }) => id)).toEqual(allIds.slice(1));
      expect((await outbox.find({ destination: 'audit' })).map(({ id }) => id)).toEqual(['m1', 'm9']);
    });

    it('lets two batches take the same keys in opposite orders without a deadlock', async () => {
      const outbox = makeOutbox({ lockKeys: true });
      await Promise.all(crossedBatches((key) => ({ key })).map((batch) => write(outbox, batch)));
      expect((await outbox.stats()).pending).toBe(2 * LARGE);
    });

    it('stores each message once when two batches have the same idempotency keys in opposite orders', async () => {
      const outbox = makeOutbox();
      const batches = crossedBatches((idempotencyKey) => ({ idempotencyKey, onDuplicate: 'ignore' }));
      await Promise.all(batches.map((batch) => write(outbox, batch)));
      expect((await outbox.stats()).pending).toBe(2 * LARGE - 2);
    });
  });

  describe('a large write', () => {
    it.each([
      ['an earlier write', 'taken', 'small'],
      ['its own first message', 'key0', 'm0'],
    ])('stores and reserves nothing when its last message repeats %s', async (_, lastKey, originalId) => {
      const outbox = makeOutbox();
      await outbox.createMessage({ ...small, idempotencyKey: 'taken' }, NO_TRANSACTION);
      const batch = largeBatch((n) => ({ idempotencyKey: n === LARGE - 1 ? lastKey : `key${n}` }));
      await expect(outbox.createMessages(batch, NO_TRANSACTION)).rejects.toMatchObject({ originalId });
      await outbox.withTransaction(async () => {
        await expect(outbox.createMessages(batch)).rejects.toThrow(DuplicateMessageError);
        await outbox.createMessage({ ...small, id: 'after', idempotencyKey: 'key1' });
      });
      expect(await idsIn(outbox)).toEqual(['small', 'after']);
    });

    it('is rolled back whole', async () => {
      const outbox = makeOutbox();
      const work = async (): Promise<void> => {
        await outbox.createMessages(largeBatch());
        throw new Error('Changed my mind.');
      };
      await expect(outbox.withTransaction(work)).rejects.toThrow('Changed my mind.');
      expect(await idsIn(outbox)).toEqual([]);
    });

    it('stays ahead of a write that its transaction starts meanwhile', async () => {
      const outbox = makeOutbox();
      await outbox.withTransaction(() =>
        Promise.all([outbox.createMessages(largeBatch()), outbox.createMessage(small)]),
      );
      expect(await idsIn(outbox)).toEqual([...allIds, 'small']);

      const inbox = makeInbox();
      const batch = allIds.map((id) => received(id, PADDING));
      await inbox.withTransaction((transaction) =>
        Promise.all([inbox.receiveMessages(batch, transaction), inbox.receiveMessage(received('small'), transaction)]),
      );
      expect((await inbox.find()).map(({ messageId }) => messageId)).toEqual([...allIds, 'small']);
    });
  });

  describe('a write past a limit', () => {
    it.each([{ messagesPerWrite: 2 }, { bytesPerWrite: 2500 }])('never reaches the store: %j', async (limits) => {
      const store = repository();
      const write = jest.spyOn(store, 'write');
      const outbox = new OutboxService({ name: 'limits', repository: store, config: { writeOnly: true, limits } });
      const inputs = range(3).map(() => ({ eventType: 'e', payload: null, metadata: { note: 'x'.repeat(1000) } }));
      try {
        await outbox.withTransaction(async () => {
          await expect(outbox.createMessages(inputs)).rejects.toThrow(InvalidInputError);
          const collecting = outbox.collect((messages) => inputs.map((input) => messages.add(input)));
          await expect(collecting).rejects.toThrow(InvalidInputError);
          expect(write).not.toHaveBeenCalled();
          await expect(outbox.createMessages(inputs.slice(1))).resolves.toHaveLength(2);
        });
      } finally {
        await outbox.close();
      }
    });
  });
}
