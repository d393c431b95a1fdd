// Never run: the compiler is the test, and fails if a line that expects an error has none.
import {
  inboxHandlerFor,
  PayloadParam,
  type InboxMessage,
  type InboxService,
  type OutboxService,
} from '../src/index.js';

interface Events {
  'order.placed': { id: string; at: Date };
  'order.paid': { id: string; cents: number };
  'mail.sent': { to: string };
}

const On = inboxHandlerFor<Events>();

export async function write(outbox: OutboxService<Events>, inbox: InboxService<Events>) {
  await outbox.createMessage({ eventType: 'order.placed', payload: { id: '1', at: new Date() } });
  // @ts-expect-error No such type.
  await outbox.createMessage({ eventType: 'order.lost', payload: { id: '1' } });
  // @ts-expect-error Another type's payload.
  await outbox.createMessage({ eventType: 'order.paid', payload: { to: 'x' } });

  inbox.registerHandler('order.placed', ({ payload }) => payload.at satisfies string);
  inbox.registerHandler('order.*', ({ payload }) => payload.id);
  // @ts-expect-error Not every order event has it.
  inbox.registerHandler('order.*', ({ payload }) => payload.cents === 1);
  // @ts-expect-error No type fits.
  inbox.registerHandler('ordr.*', () => undefined);
  // @ts-expect-error No such type.
  inbox.registerHandler('order.lost', () => undefined);
}

export class Handlers {
  @On({ eventType: ['order.placed', 'order.paid'] })
  both({ payload }: InboxMessage<{ id: string }>) {
    return payload.id;
  }

  @On({ eventType: 'order.paid', batch: true })
  batch(messages: InboxMessage<Events['order.paid']>[]) {
    return messages.length;
  }

  // @ts-expect-error Another type's payload.
  @On({ eventType: 'order.placed' })
  wrong({ payload }: InboxMessage<Events['mail.sent']>) {
    return payload.to;
  }

  // @ts-expect-error A batch handler takes an array.
  @On({ eventType: 'mail.sent', batch: true })
  single({ payload }: InboxMessage<Events['mail.sent']>) {
    return payload.to;
  }
}

@On({ eventType: 'mail.sent' })
export class WholeClass {
  handle({ payload }: InboxMessage<Events['mail.sent']>) {
    return payload.to;
  }
}

export const widen = (message: InboxMessage<Events['order.placed']>): InboxMessage => message;

export class WithEnhancers {
  @On({ eventType: 'mail.sent', enhancers: true })
  payloadOnly(@PayloadParam() mail: Events['mail.sent']) {
    return mail.to;
  }

  // @ts-expect-error No such type.
  @On({ eventType: 'mail.lost', enhancers: { global: ['pipes'] } })
  unknownType(@PayloadParam('to') to: string) {
    return to;
  }
}
