import { InMemoryInboxRepository, InMemoryOutboxRepository } from 'event-forge/testing';
import { describeLargeInboxWrites, describeLargeOutboxWrites } from './describe-large-writes.js';

describeLargeInboxWrites(() => new InMemoryInboxRepository());
describeLargeOutboxWrites(() => new InMemoryOutboxRepository());
