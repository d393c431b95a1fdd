import {
  readBackoffFunction,
  readConcurrency,
  readInterval,
  readMaxRetries,
  readRateLimit,
  readSeconds,
  type BoxConfig,
  type BoxSettings,
  type Numeric,
} from './box-config.js';
import { nullable, optional, type Reader } from './readers.js';

/** The settings that one handler or one destination can have for itself. The box's config is the default for each. */
export interface DeliveryPolicy extends Pick<
  BoxConfig,
  | 'timeoutMs'
  | 'maxRetries'
  | 'backoffBaseSeconds'
  | 'maxBackoffSeconds'
  | 'backoffSeconds'
  | 'rateLimit'
  | 'maxDeferralSeconds'
> {
  /**
   * The most calls that one replica runs at once. A handler with this setting has these slots to itself, and uses none
   * of those that the inbox's other handlers share.
   */
  readonly concurrency?: Numeric;
}

/** A `DeliveryPolicy` after it has been checked and given its defaults. */
export type Policy = Pick<BoxSettings, keyof DeliveryPolicy | 'jitter'>;

/** A `DeliveryPolicy` after it has been checked. What was not given is undefined. */
export type OwnPolicy = Partial<Pick<BoxSettings, keyof DeliveryPolicy>>;

export const policyFields: { [Name in keyof DeliveryPolicy]-?: Reader<OwnPolicy[Name]> } = {
  concurrency: optional(readConcurrency),
  timeoutMs: optional(readInterval),
  maxRetries: optional(readMaxRetries),
  backoffBaseSeconds: optional(readSeconds),
  maxBackoffSeconds: optional(readSeconds),
  backoffSeconds: optional(readBackoffFunction),
  rateLimit: optional(nullable(readRateLimit)),
  maxDeferralSeconds: optional(nullable(readSeconds)),
};

/** Fills in what a handler or destination has not set from the settings of its box. */
export function policyOf(box: Policy, own: OwnPolicy): Policy {
  // The box's function would otherwise take the place of the numbers that were given here.
  const hasOwnBackoff = own.backoffBaseSeconds !== undefined || own.maxBackoffSeconds !== undefined;
  return {
    concurrency: own.concurrency ?? box.concurrency,
    timeoutMs: own.timeoutMs ?? box.timeoutMs,
    maxRetries: own.maxRetries ?? box.maxRetries,
    backoffBaseSeconds: own.backoffBaseSeconds ?? box.backoffBaseSeconds,
    maxBackoffSeconds: own.maxBackoffSeconds ?? box.maxBackoffSeconds,
    jitter: box.jitter,
    backoffSeconds: own.backoffSeconds ?? (hasOwnBackoff ? undefined : box.backoffSeconds),
    rateLimit: own.rateLimit === undefined ? box.rateLimit : own.rateLimit,
    maxDeferralSeconds: own.maxDeferralSeconds === undefined ? box.maxDeferralSeconds : own.maxDeferralSeconds,
  };
}
