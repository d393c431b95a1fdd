// Pieces of SQL about lanes, and about which messages a claim asks for. The note in fragments.ts applies here too.
//
// A message that is due has one of two states:
// - `ready`: it is in its queue's common line, which is read from front to back. This costs no further index entry.
// - `laned`: it is also in two more indexes, by which a claim finds one tenant's or one event type's messages.
import { CLAIMED_RANGES, IN_RANK_RANGE } from './floor-fragments.js';
import { among, inQueue, timeAt } from './fragments.js';

/**
 * The state of a message that becomes due. Only an outbox message without a tenant joins the common line, because an
 * outbox's claims take every event type.
 */
export const dueState = (box: string, tenant: string): string =>
  `case when ${tenant} is not null or ${box} like 'inbox:%' then 'laned' else 'ready' end`;

/** The highest value of `tenantNumber`. */
export const LAST_TENANT = 2n ** 62n;

/** A tenant's place in the ring in which tenants take turns. It is 0 for the messages without a tenant. */
export const tenantNumber = (tenant: string): string =>
  `coalesce((hashtextextended(${tenant}, 0) & ${LAST_TENANT - 1n}) + 1, 0)`;

/** How many characters of an event type are indexed. A whole name could be too long for an index entry. */
export const INDEXED_TYPE_LENGTH = 200;

// The columns of the index `messages_by_type`. It has the queue as a hash so that the planner can use no other index
// for a statement that is meant for this one.
export const queueNumber = (box: string, destination: string): string =>
  `hashtextextended(${destination}, hashtextextended(${box}, 0))`;
export const typePrefix = (eventType: string): string => `left(${eventType}, ${INDEXED_TYPE_LENGTH})`;
export const typeAndSourceNumber = (eventType: string, source: string): string =>
  `hashtextextended(${eventType}, hashtextextended(coalesce(${source}, ''), 0))`;

/** Declares the variables that the conditions below read. `encodeClaim` builds their input. */
export const FILTER_ARGS = `
  v_any_type boolean := not args ? 'exactTypes';
  v_exact_types jsonb := args->'exactTypes';
  v_type_patterns jsonb := args->'typePatterns';
  v_start_types jsonb := args->'startTypes';
  v_skip_types jsonb := args->'skipTypes';
  v_skip_tenants jsonb := args->'skipTenants';
  v_due_by timestamptz := coalesce(${timeAt("args->'dueBy'")}, 'infinity');`;

const matchesPattern = (m: string, patterns: string): string => `exists(
  select from jsonb_array_elements(${patterns}) p
  where ${m}.event_type like p->>0 and (p->>1 is null or p->>1 = ${m}.source))`;

const matchesList = (m: string, list: string): string =>
  `(${list}->'exact' ? ${m}.event_type or ${matchesPattern(m, `${list}->'patterns'`)})`;

/** Whether the message is not held back by collapsing, or by the claim's `dueBy`. */
export const isDue = (m: string): string => `not ${m}.collapsing and ${m}.due_at <= v_due_by`;

/** Whether the claim may take a message of this type behind the first of its key. */
export const typeMayFollow = (m: string): string =>
  `(v_any_type or v_exact_types ? ${m}.event_type or ${matchesPattern(m, 'v_type_patterns')})`;

/** Whether the claim may take a message of this type that has no key, or is the first of its key. */
export const typeMayStart = (m: string): string => `(${typeMayFollow(m)}
  and (v_start_types is null or ${matchesList(m, 'v_start_types')})
  and (v_skip_types is null or not ${matchesList(m, 'v_skip_types')}))`;

/** Like `typeMayStart`, but it tests the tenant too. */
export const mayStart = (m: string): string =>
  `(${typeMayStart(m)} and (v_skip_tenants is null or not v_skip_tenants @> jsonb_build_array(${m}.tenant)))`;

/** Whether the message is due and in no lease. The function needs the parameters `p_leased` and `p_last_leased`. */
export const isWaiting = (m: string): string =>
  `${isDue(m)} and (${m}.seq > p_last_leased or not ${among(`${m}.seq`, 'p_leased')})`;

/**
 * The messages of rank 0 past the scan position, `p_after`. That applies to rank 0 alone, so it never skips a message
 * with a priority. The rank is written as a range and not with `=`, for the reason given at `messagesOfKey`.
 */
export const RANK_0 = 'm.rank between 0 and 0 and m.seq > p_after';

/** Selects the queue's first waiting messages in a state and a range of ranks, by rank and then by `seq`. */
export const frontOfRank = (s: string, state: string, range: string, limit: string): string => `(
  select m.seq, m.key_hash, m.rank, octet_length(m.body) as size, ${state} = 'laned' as laned, m.event_type, m.source, m.tenant
  from ${s}.messages m where ${inQueue('m')} and m.state = ${state} and ${range} and ${isWaiting('m')}
  order by m.rank desc, m.seq limit ${limit})`;

/** Like `frontOfRank`, for all ranks. */
export const front = (s: string, state: 'ready' | 'laned', limit: string): string =>
  `(select m.* from ${CLAIMED_RANGES} cross join lateral ${frontOfRank(s, `'${state}'`, IN_RANK_RANGE, limit)} m limit ${limit})`;
