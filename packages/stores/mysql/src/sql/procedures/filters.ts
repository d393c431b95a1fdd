import { hasNumber, hasSeq, tableOf } from '../fragments.js';
import { TEXT } from '../procedure.js';

// The conditions by which a claim accepts a message. Its state and key are tested elsewhere.

/**
 * A claim's `types`, `startTypes` and `skipTypes`, and the hashes of its `skipTenants`. Each list of types is two
 * parameters: the exact names, which is null if the list was not given, and the other filters.
 */
export const FILTERS = {
  exactTypes: TEXT,
  typePatterns: TEXT,
  exactStarts: TEXT,
  startPatterns: TEXT,
  exactSkips: TEXT,
  skipPatterns: TEXT,
  skipTenants: TEXT,
};

const hexColumn = (name: string, at: number): string => `${name} text character set ascii path '$[${at}]'`;

const matches = (m: string, exact: string, patterns: string): string => `(
  locate(concat(x'ff', ${m}.event_type, x'ff'), ${exact}) > 0 or ${patterns} is not null and (
    select 1 from ${tableOf(patterns, `${hexColumn('pattern', 0)}, ${hexColumn('source', 1)}`)} p
    where ${m}.event_type like unhex(p.pattern) escape '!' and (p.source = '*' or unhex(p.source) = ${m}.source) limit 1
  ) is not null)`;

export const isDue = (m: string): string => `${m}.collapsing = 0 and ${m}.due_at <= v_due_by`;

export const NOT_LEASED = `(m.seq > v_last_leased or not ${hasSeq('v_leased', 'm.seq')})`;

/** Whether the claim may take the message behind an earlier one of its key. */
export const mayFollow = (m: string): string =>
  `(p_exactTypes is null or ${matches(m, 'p_exactTypes', 'p_typePatterns')})`;

/** Whether the claim may start with a message of this event type and source. */
export const typeMayStart = (m: string): string => `(${mayFollow(m)}
  and (p_exactStarts is null or ${matches(m, 'p_exactStarts', 'p_startPatterns')})
  and (p_exactSkips is null or not ${matches(m, 'p_exactSkips', 'p_skipPatterns')}))`;

/** Whether the claim may take the message if it has no key, or is the first of its key. */
export const mayStart = (m: string): string =>
  `(${typeMayStart(m)} and (p_skipTenants is null or not ${hasNumber('p_skipTenants', `${m}.tenant_hash`)}))`;

/** Whether the claim has none of these filters. */
export const UNFILTERED = 'coalesce(p_exactTypes, p_exactStarts, p_exactSkips, p_skipTenants) is null';
