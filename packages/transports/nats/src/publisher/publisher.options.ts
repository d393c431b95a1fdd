import type { PerMessage } from '../../../../core/src/index.js';
import {
  callable,
  DEFAULT_SOURCE,
  object,
  optional,
  readOptions,
  readSource,
  refuse,
  type Reader,
} from '../../../../kit/src/internal.js';
import { brokerFields, type BrokerOptions, type BrokerSettings } from '../broker/broker.options.js';

/** The options of `NatsPublisher`. */
export interface NatsPublisherOptions extends BrokerOptions {
  /** The start of every subject, which is followed by a dot. Use `''` for no prefix. Default: the value of `stream`. */
  readonly subjectPrefix?: string;
  /** Chooses the subject after the prefix. Return `undefined` to use the event type. Special characters are escaped. */
  readonly subject?: PerMessage<string | undefined>;
  /**
   * The CloudEvents `source`, which names your service. Use the same one on every replica, because receivers recognise
   * a duplicate by it. Default `event-forge`.
   */
  readonly source?: string;
}

export interface PublisherSettings extends BrokerSettings {
  readonly subjectPrefix: string;
  readonly subject: PerMessage<string | undefined> | undefined;
  readonly source: string;
}

const readPrefix: Reader<string> = (value, path) =>
  typeof value === 'string' && /^([\w-]+(\.[\w-]+)*)?$/.test(value)
    ? value
    : refuse(path, value, "words of letters, digits, - and _ with dots between them, such as 'shop.events'");

const readFields = object({
  ...brokerFields,
  subjectPrefix: optional(readPrefix),
  subject: optional(callable<PerMessage<string | undefined>>()),
  source: optional(readSource, DEFAULT_SOURCE),
});

const readSettings: Reader<PublisherSettings> = (value, path) => {
  const fields = readFields(value, path);
  const { stream, subjectPrefix = stream, streamConfig, declare } = fields;
  if (subjectPrefix === '' && declare && !streamConfig?.subjects) {
    refuse(`${path}.subjectPrefix`, '', 'a prefix, unless streamConfig.subjects is given or declare is false');
  }
  return { ...fields, subjectPrefix, streamConfig: { subjects: [`${subjectPrefix}.>`], ...streamConfig } };
};

export function readPublisherOptions(options: unknown): PublisherSettings {
  return readOptions(readSettings, options, 'NatsPublisher');
}
