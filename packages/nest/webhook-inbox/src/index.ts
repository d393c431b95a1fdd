export type { WebhookInboxAsyncOptions, WebhookInboxOptions } from './module-options.js';
export { WebhookInboxModule } from './webhook-inbox.module.js';
