import {
  AckPolicy,
  DeliverPolicy,
  JetStreamApiCodes,
  type ConsumerConfig,
  type ConsumerInfo,
} from '@nats-io/jetstream';
import { nanos } from '@nats-io/transport-node';
import { apiCodeOf, type Connection } from '../broker/connection.js';
import type { ConsumerSettings } from './consumer.options.js';

/** Empty if it takes the whole stream. */
export function filtersOf({ filter_subject: one, filter_subjects: several }: ConsumerConfig): string[] {
  return several ?? (one ? [one] : []);
}

/** The settings that would lose messages or their bodies. */
function flawOf(config: ConsumerConfig): string | undefined {
  if (config.deliver_subject) return 'is a push consumer';
  if (config.ack_policy !== AckPolicy.Explicit) return 'does not have the explicit ack policy';
  if ((config.max_deliver ?? -1) > 0) return 'has a max_deliver, after which NATS skips a message';
  return config.headers_only ? 'delivers headers only' : undefined;
}

function changeableConfig({ subjects, ackWaitMs, prefetch }: ConsumerSettings): Partial<ConsumerConfig> {
  return {
    ack_wait: nanos(ackWaitMs),
    max_ack_pending: prefetch,
    filter_subject: subjects.length === 1 ? subjects[0] : undefined,
    filter_subjects: subjects.length > 1 ? [...subjects] : undefined,
  };
}

/** Finds the durable consumer. If allowed, creates it or brings it in line with the options. */
export async function openDurable(connection: Connection, settings: ConsumerSettings): Promise<ConsumerInfo> {
  const { stream, durable, declare, streamConfig = {} } = settings;
  const wanted = changeableConfig(settings);
  if (declare) await connection.declareStream(stream, streamConfig);
  const info = await connection
    .call(({ manager }) => manager.consumers.info(stream, durable))
    .catch((error: unknown) => {
      if (!declare || apiCodeOf(error) !== JetStreamApiCodes.ConsumerNotFound) throw error;
      // Room for one pull makes one replica active, and has the others stand by.
      const fixed = { ack_policy: AckPolicy.Explicit, deliver_policy: DeliverPolicy.All, max_waiting: 1 };
      return connection.call(({ manager }) =>
        manager.consumers.add(stream, { ...wanted, ...fixed, durable_name: durable }),
      );
    });
  const { config } = info;
  const flaw = flawOf(config);
  if (flaw) throw new Error(`The durable consumer ${flaw}. Change or delete it, or choose another name.`);
  const isAsWanted =
    config.ack_wait === wanted.ack_wait &&
    config.max_ack_pending === wanted.max_ack_pending &&
    filtersOf(config).join(' ') === settings.subjects.join(' ');
  if (isAsWanted || !declare) return info;
  return connection.call(({ manager }) => manager.consumers.update(stream, durable, wanted));
}
