import { setTimeout as sleep } from 'node:timers/promises';
import { RetryAfterError, type Publisher } from 'event-forge/core';
import { CallRecorder } from './calls.js';
import type { Entry } from './events.js';
import { RETRY_AFTER_MS } from './policies.js';

/** The publisher of the destination `partner`. It passes messages on to the broker, one in each call. */
export function partnerPublisher(broker: Publisher): Publisher {
  const recorder = new CallRecorder('partner');
  return {
    connect: (context) => broker.connect?.(context),
    close: () => broker.close?.(),
    publish: (message, context) =>
      recorder.record(context.signal, async () => {
        if (message.eventType === 'refused') throw new RetryAfterError(RETRY_AFTER_MS);
        const { lingerMs } = message.payload as Entry;
        if (lingerMs) await sleep(lingerMs);
        await broker.publish(message, context);
      }),
  };
}
