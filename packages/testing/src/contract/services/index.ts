import { oversight } from '../store/oversight.js';
import { needing, type Topic } from '../topic.js';
import { attempts } from './attempts.js';
import { auditing } from './auditing.js';
import { batches } from './batches.js';
import { boxes } from './boxes.js';
import { events } from './events.js';
import { expiry } from './expiry.js';
import { fanOut } from './fan-out.js';
import { fewerMessages } from './fewer-messages.js';
import { flush } from './flush.js';
import { handlers } from './handlers.js';
import { idempotency } from './idempotency.js';
import { isolation } from './isolation.js';
import { outages } from './outages.js';
import { pause } from './pause.js';
import { policies } from './policies.js';
import { polling } from './polling.js';
import { pull } from './pull.js';
import { retention } from './retention.js';
import { retries } from './retries.js';
import { scheduling } from './scheduling.js';
import { schemas } from './schemas.js';
import { singleConsumer } from './single-consumer.js';
import { transactions } from './transactions.js';

/**
 * The topics that run `OutboxService` and `InboxService` on the store, and the one for the reads that operators use.
 */
export const SERVICE_TOPICS: Readonly<Record<string, Topic>> = {
  oversight,
  'services: boxes': boxes,
  'services: transactions': needing('transactions', transactions),
  'services: polling and draining': polling,
  'services: retries and dead letters': retries,
  'services: outages': outages,
  'services: timeouts, leases and suspects': attempts,
  'services: handlers': handlers,
  'services: isolation and fairness': isolation,
  'services: policies': policies,
  'services: single active consumer': singleConsumer,
  'services: batches': batches,
  'services: idempotency': idempotency,
  'services: collapse, merge and loadPayload': fewerMessages,
  'services: fan-out': needing('transactions', fanOut),
  'services: priority, delay and cancel': scheduling,
  'services: expiry': needing('expiry', expiry),
  'services: find and pull claims': pull,
  'services: flush and processNow': flush,
  'services: pause': pause,
  'services: history and retention': retention,
  'services: amend, erase and the audit log': needing('audit', auditing),
  'services: schemas': schemas,
  'services: events': events,
};
