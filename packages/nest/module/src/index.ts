export * from '../../../core/src/index.js';
export { BoxRegistry } from './box-registry.js';
export type { HandlerEnhancers } from './enhancers/options.js';
export { ContextParam, MessageParam, PayloadParam } from './enhancers/parameter.decorators.js';
export { clsContext, type ClsContextOptions } from './cls-context.js';
export { EventForgeLifecycleService } from './event-forge-lifecycle.service.js';
export {
  InboxHandler,
  inboxHandlerFor,
  type InboxHandlerOptions,
  type TypedInboxHandler,
} from './inbox-handler.decorator.js';
export { InboxOutboxModule } from './inbox-outbox.module.js';
export type {
  InboxOutboxModuleAsyncOptions,
  InboxOutboxModuleOptions,
  InboxOutboxOptionsFactory,
} from './module-options.js';
export { OutboxPublisher, type OutboxPublisherOptions } from './outbox-publisher.decorator.js';
export { getInboxToken, getOutboxToken, InjectInbox, InjectOutbox } from './tokens.js';
