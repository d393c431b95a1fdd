import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@nestjs/terminus');

export type { HealthOptions } from './check-box.js';
export { EventForgeHealthModule } from './event-forge-health.module.js';
export { InboxHealthIndicator } from './inbox.health.js';
export { OutboxHealthIndicator } from './outbox.health.js';
