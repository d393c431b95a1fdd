// Never run: the compiler is the test, and fails if a line that expects an error has none.
import {
  InboxService,
  OutboxService,
  type InboxMessage,
  type InboxMiddleware,
  type InboxMiddlewareFunction,
  type InboxOptions,
  type InboxOutboxModuleOptions,
  type OutboxOptions,
} from '../src/index.js';

type Module = Required<InboxOutboxModuleOptions>;

export const eitherForTheOther = (inbox: InboxOptions, outbox: OutboxOptions, module: Module) => [
  new OutboxService(inbox),
  new OutboxService({ ...inbox, publisher: 'elsewhere' }),
  new InboxService(outbox),
  { inbox: module.outbox, outbox: module.inbox } satisfies InboxOutboxModuleOptions,
  { inbox, outbox: inbox } satisfies InboxOutboxModuleOptions,
];

class BySource implements InboxMiddleware {
  use(message: InboxMessage) {
    return message.source;
  }
}

export const middlewareOfItsOwnBox = (options: InboxOptions, own: InboxMiddlewareFunction) => [
  new InboxService({ ...options, middleware: [...(options.middleware ?? []), own, new BySource()] }),
  new InboxService({ ...options, middleware: [({ source }) => source, { use: (_, { handler }) => handler }] }),
  { repository: options.repository, middleware: [BySource, ({ source }) => source] } satisfies Module['inbox'],
  // @ts-expect-error An inbox's function.
  new OutboxService({ ...options, middleware: [own] }),
  // @ts-expect-error An inbox's object.
  new OutboxService({ ...options, middleware: [new BySource()] }),
  // @ts-expect-error No middleware.
  new InboxService({ ...options, middleware: ['timed'] }),
];
