import type { InboxService } from './inbox/inbox-service.js';
import type { OutboxService } from './outbox/outbox-service.js';

/** An outbox or an inbox, for code that needs only what the two share, such as `stats()` or `deadLetters`. */
export type Box = OutboxService | InboxService;
