import { Module } from '@nestjs/common';
import { InboxHealthIndicator } from './inbox.health.js';
import { OutboxHealthIndicator } from './outbox.health.js';

/** Provides the Terminus indicators. Import it beside `TerminusModule`, in an app that has `InboxOutboxModule`. */
@Module({
  providers: [OutboxHealthIndicator, InboxHealthIndicator],
  exports: [OutboxHealthIndicator, InboxHealthIndicator],
})
export class EventForgeHealthModule {}
