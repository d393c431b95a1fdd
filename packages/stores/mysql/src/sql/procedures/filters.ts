import { hasNumber, hasSeq, tableOf } from '../fragments.js';
import { TEXT } from '../procedure.js';

// The conditions by which a claim accepts a message. Its state and key are tested elsewhere.

/**
 * The exact names in a claim's `types`, `startTypes` and `skipTypes`, each null if that list was not given; the other
 * filters of all three lists; and the hashes of its `skipTenants`.
 */
export const FILTERS = { types: TEXT, startTypes: TEXT, skipTypes: TEXT, patterns: TEXT, skipTenants: TEXT };

/** Whether the claim has none of these filters. */
export const UNFILTERED = 'coalesce(p_types, p_startTypes, p_skipTypes, p_skipTenants) is null';

/** The bit that stands for each list of types. */
export const LIST_BITS = { types: 1, startTypes: 2, skipTypes: 4 };

const hexColumn = (name: string, at: number): string => `${name} text character set ascii path '$[${at}]'`;
const PATTERNS = `${tableOf('p_patterns', `${hexColumn('pattern', 0)}, ${hexColumn('source', 1)}, list_bit integer path '$[2]'`)} p`;

/**
 * The bits of the lists that a message matches. Without `types` or `startTypes`, it counts as matching that list. The
 * lists share one `json_table`, because each costs a statement time even if it is never read.
 */
function listsMatching(m: string): string {
  const named = (list: keyof typeof LIST_BITS): string =>
    `if(p_${list} is null, ${String(list !== 'skipTypes')}, locate(concat(x'ff', ${m}.event_type, x'ff'), p_${list}) > 0) * ${LIST_BITS[list]}`;
  return `(${named('types')} | ${named('startTypes')} | ${named('skipTypes')} | if(p_patterns is null, 0, (
    select bit_or(p.list_bit) from ${PATTERNS}
    where ${m}.event_type like unhex(p.pattern) escape '!' and (p.source = '*' or unhex(p.source) = ${m}.source))))`;
}

const STARTS = LIST_BITS.types | LIST_BITS.startTypes;
const tenantMayStart = (m: string): string =>
  `(p_skipTenants is null or not ${hasNumber('p_skipTenants', `${m}.tenant_hash`)})`;

/** Whether the claim may start with a message of this event type and source. */
export const typeMayStart = (m: string): string => `(${listsMatching(m)} = ${STARTS})`;

/** Whether the claim may take the message if it has no key, or is the first of its key. */
export const mayStart = (m: string): string => `(${UNFILTERED} or ${typeMayStart(m)} and ${tenantMayStart(m)})`;

/** Whether the claim may take a message that has a key. If it `follows` the first, only `types` applies. */
export const mayTake = (m: string, follows: string): string => `(${UNFILTERED} or
  (${listsMatching(m)} ^ ${STARTS}) & if(${follows}, ${LIST_BITS.types}, ${STARTS | LIST_BITS.skipTypes}) = 0
  and (${follows} or ${tenantMayStart(m)}))`;

export const isDue = (m: string): string => `${m}.collapsing = 0 and ${m}.due_at <= v_due_by`;

export const NOT_LEASED = `(m.seq > v_last_leased or not ${hasSeq('v_leased', 'm.seq')})`;
