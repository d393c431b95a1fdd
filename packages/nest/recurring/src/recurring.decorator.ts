import type { HandlerOptions, InboxMessage } from '../../../core/src/index.js';
import {
  childPath,
  DEFAULT_NAME,
  handlerFields,
  object,
  oneOf,
  optional,
  readName,
  RECURRENCE,
  text,
  tickTypeOf,
  type Recurrence,
} from '../../../core/src/internal.js';
import type { HandlerEnhancers } from '../../module/src/index.js';
import { handlerDecorator, readEnhancers } from '../../module/src/internal.js';
import { parseSchedule, readSchedule, readTimeZone } from './cron-schedule.js';

/** The options of `@Recurring`. Those for timeouts and retries are the same as a handler's. */
export interface RecurringOptions extends Pick<
  HandlerOptions,
  | 'transactional'
  | 'timeoutMs'
  | 'maxRetries'
  | 'backoffBaseSeconds'
  | 'maxBackoffSeconds'
  | 'backoffSeconds'
  | 'maxDeferralSeconds'
  | 'rateLimit'
> {
  /** Identifies the job in its inbox, across replicas and deployments. Under another name it is another job. */
  readonly name: string;
  /** A cron expression, such as `30 2 * * *`. With six fields, the first is the second. */
  readonly cron: string;
  /** The time zone of the expression, such as `Europe/Berlin`. Default `UTC`, whatever the zone of the process. */
  readonly timeZone?: string;
  /**
   * Which ticks run when the job is behind, as after downtime or a slow run. With `latest`, a new tick replaces those
   * that are still waiting. With `all`, every tick runs, in order. Default `latest`.
   */
  readonly catchUp?: 'latest' | 'all';
  /** The name of the inbox that runs the job. Default `default`. */
  readonly inbox?: string;
  /** Whether Nest's guards, interceptors and exception filters apply to the job, as for `@InboxHandler`. */
  readonly enhancers?: HandlerEnhancers;
}

/** The message that a recurring job is called with. Its payload is an empty object. */
export interface Tick extends InboxMessage {
  /** The time that the tick stands for. It stays the same if the job runs late or is retried. */
  readonly scheduledAt: Date;
}

const { transactional, timeoutMs, maxRetries, maxDeferralSeconds, rateLimit } = handlerFields;
const { backoffBaseSeconds, maxBackoffSeconds, backoffSeconds } = handlerFields;

const readJob = object({
  name: readName,
  cron: text(500),
  timeZone: optional(readTimeZone, 'UTC'),
  catchUp: optional(oneOf('latest', 'all'), 'latest' as const),
  inbox: optional(readName, DEFAULT_NAME),
  enhancers: optional(readEnhancers),
  ...{ transactional, timeoutMs, maxRetries, maxDeferralSeconds, rateLimit },
  ...{ backoffBaseSeconds, maxBackoffSeconds, backoffSeconds },
});

/**
 * Runs a method of a provider or controller on a schedule, once for each tick across all replicas. It runs as an inbox
 * handler, with a transaction and retries. On a class, it applies to the `handle` method.
 *
 * @example
 * \@Recurring({ name: 'close-day', cron: '30 2 * * *', timeZone: 'Europe/Berlin' })
 * async closeDay({ scheduledAt }: Tick, { transaction }: HandlerContext<EntityManager>) {}
 */
export function Recurring(options: RecurringOptions): ClassDecorator & MethodDecorator {
  return handlerDecorator('@Recurring', options, (value, path) => {
    const { name, cron, timeZone, catchUp, ...handler } = readJob(value, path);
    const schedule = readSchedule(cron, timeZone, childPath(path, 'cron'));
    const recurrence: Recurrence = { name, schedule, catchUp, parse: parseSchedule };
    const eventType = tickTypeOf(name);
    // Its ticks run one at a time, and with a slot of its own no job waits for another.
    return { ...handler, eventType: [eventType], name: eventType, concurrency: 1, [RECURRENCE]: recurrence };
  });
}
