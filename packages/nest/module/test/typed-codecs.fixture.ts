// Never run: the compiler is the test, and fails if a line that expects an error has none.
import { create, fromBinary, toBinary } from '@bufbuild/protobuf';
import { BufOrderSchema, Order, type BufOrder } from '../../../core/test/protobuf.fixture.js';
import { bufCodec, bytesCodec, inboxHandlerFor, protobufCodec } from '../src/index.js';
import type { Codec, Decoded, EventsOf, InboxMessage, InboxService, OutboxService } from '../src/index.js';

declare const stamp: Codec<{ at: Date }>;

export const codecs = {
  order: protobufCodec(Order),
  buf: [bufCodec(BufOrderSchema, { toBinary, fromBinary })],
  pdf: bytesCodec('application/pdf'),
  stamp,
};
type Events = EventsOf<typeof codecs> & { json: { at: Date }; loose: Record<string, Date> };

export async function write(outbox: OutboxService<Events>, inbox: InboxService<Events>) {
  await outbox.createMessage({ eventType: 'order', payload: { id: '1', cents: 1n } });
  await outbox.createMessage({ eventType: 'buf', payload: create(BufOrderSchema) });
  await outbox.createMessage({ eventType: 'pdf', payload: new Uint8Array() });
  // @ts-expect-error Not a bigint.
  await outbox.createMessage({ eventType: 'order', payload: { id: '1', cents: 1 } });
  // @ts-expect-error Not made by create().
  await outbox.createMessage({ eventType: 'buf', payload: { id: '1', cents: 1n } });

  inbox.registerHandler('buf', ({ payload }) => payload satisfies BufOrder);
  inbox.registerHandler('pdf', ({ payload }) => payload satisfies Buffer);
  inbox.registerHandler('stamp', ({ payload }) => payload.at satisfies Date);
  inbox.registerHandler('json', ({ payload }) => payload.at satisfies string);
  inbox.registerHandler('loose', ({ payload }) => payload satisfies Record<string, string>);
}

const On = inboxHandlerFor<Events>();

export class Handlers {
  @On({ eventType: 'stamp' })
  decoded({ payload }: InboxMessage<Decoded<{ at: Date }>>) {
    return payload.at.getTime();
  }

  // @ts-expect-error It does not go through JSON, so its Date is no string.
  @On({ eventType: 'stamp' })
  asJson({ payload }: InboxMessage<{ at: Date }>) {
    return payload.at.length;
  }
}
