import { InMemoryInboxRepository, InMemoryOutboxRepository } from 'event-forge/testing';
import { sized } from '../../libs/test-support/src/sized.js';
import { itAccountsForEveryMessage } from './describe-accounting.js';

const [outbox, inbox] = [new InMemoryOutboxRepository(), new InMemoryInboxRepository()];

itAccountsForEveryMessage('outbox', sized(80, 1000), () => [outbox, outbox]);
itAccountsForEveryMessage('inbox', sized(40, 500), () => [inbox, inbox]);
