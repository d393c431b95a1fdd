import type { Connection } from '../broker/connection.js';
import type { ConsumerSettings } from './consumer.options.js';
import { fromStream, type Delivery } from './delivery.js';
import { filtersOf } from './durable.js';

/**
 * Reads from the stream, in order, the durable consumer's messages between two sequences that may be unacknowledged.
 * Another replica has them, or had them when it died.
 */
export async function* readGap(
  connection: Connection,
  { stream, durable }: ConsumerSettings,
  after: number,
  before: number,
): AsyncGenerator<Delivery> {
  const { config, ack_floor: floor } = await connection.call(({ manager }) => manager.consumers.info(stream, durable));
  const next = async (filter: string, seq: number): Promise<{ filter: string; delivery: Delivery }[]> => {
    if (seq >= before) return [];
    const query = { seq, next_by_subj: filter };
    const found = await connection.call(({ manager }) => manager.streams.getMessage(stream, query));
    return found && found.seq < before ? [{ filter, delivery: fromStream(found) }] : [];
  };
  const filters = filtersOf(config);
  const first = Math.max(after, floor.stream_seq) + 1;
  const heads = (await Promise.all((filters.length > 0 ? filters : ['>']).map((filter) => next(filter, first)))).flat();
  for (;;) {
    const head = heads.sort((a, b) => a.delivery.sequence - b.delivery.sequence).shift();
    if (!head) return;
    yield head.delivery;
    heads.push(...(await next(head.filter, head.delivery.sequence + 1)));
  }
}
