import { describe, expect, test } from '@jest/globals';
import { DestinationUnavailableError, PermanentError } from '../../../core/src/index.js';
import { outboxMessage } from '../../test/transport.fixture.js';
import { RequestSender, type EncodedMessage, type RequestPort } from './request-sender.js';

type Encoded = EncodedMessage & { id: string };

/** An id is its target's letter, its size, and a mark: `!` is refused by the broker and `?` cannot be packed. */
async function send(ids: string, port: Partial<RequestPort<Encoded>> = {}, signal?: AbortSignal) {
  const requests: string[] = [];
  const sender = new RequestSender<Encoded>({
    name: 'Broker',
    requestSize: 3,
    requestBytes: 5,
    timeoutMs: 10_000,
    encode({ id }) {
      if (id.endsWith('?')) throw new Error('unpackable');
      return { id, target: id[0]!, bytes: Number(id[1]) };
    },
    send(_, encodedMessages) {
      const request = encodedMessages.map(({ id }) => id).join(' ');
      requests.push(request);
      return request.includes('!') ? Promise.reject(new PermanentError()) : Promise.resolve([]);
    },
    ...port,
  });
  const messages = ids.split(' ').map((id) => outboxMessage({ id, key: port.isFifo ? 'key' : id }));
  const outcomes = await sender.send(messages, signal);
  return {
    requests,
    outcomes,
    acknowledged: outcomes.map(({ status }) => (status === 'fulfilled' ? 'y' : 'n')).join(''),
  };
}

describe('RequestSender', () => {
  test('a request has one target and keeps to both limits, and a larger message goes alone', async () => {
    expect((await send('a1 b3 a1 b3 a1 a1 b9 b1')).requests).toEqual(['a1 a1 a1', 'a1', 'b3', 'b3', 'b9', 'b1']);
  });

  test('only the message at fault fails', async () => {
    expect((await send('a1 a1? a1! a1')).acknowledged).toBe('ynny');
  });

  test.each([
    ['a1 a1! a1 b1', ['a1 a1! a1', 'a1', 'a1! a1', 'a1!'], 'ynnn'],
    ['a1 b1 a1? a1', ['a1', 'b1'], 'yynn'],
  ])('nothing of a key is sent behind its failure: %s', async (ids, requests, acknowledged) => {
    expect(await send(ids, { isFifo: true })).toMatchObject({ requests, acknowledged });
  });

  test('getting no answer is an outage, and aborts the request', async () => {
    let given: AbortSignal | undefined;
    const { outcomes } = await send('a1', {
      timeoutMs: 5,
      send: (_, __, signal) => new Promise(() => (given = signal)),
    });
    expect(outcomes).toEqual([{ status: 'rejected', reason: expect.any(DestinationUnavailableError) }]);
    expect(given?.aborted).toBe(true);
  });

  test('an attempt that is given up sends nothing more', async () => {
    const attempt = new AbortController();
    let calls = 0;
    const abort = () => new Promise<never>(() => attempt.abort(`lease lost at call ${++calls}`));
    const { outcomes } = await send('a1 b1', { send: abort }, attempt.signal);
    expect([calls, ...outcomes]).toEqual([1, ...Array(2).fill({ status: 'rejected', reason: 'lease lost at call 1' })]);
  });
});
