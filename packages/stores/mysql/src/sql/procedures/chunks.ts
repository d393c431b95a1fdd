import { append, countOf, HIGHEST, NO_READ_AHEAD, tableOf } from '../fragments.js';
import { isDue, NOT_LEASED, typeMayStart } from './filters.js';
import { eachHex, INDEX_START, inIndex } from './lanes.js';

// Parts of the `nominate` procedure, which read up to `v_wanted` messages into `v_chunk`. A chunk is a list of entries in
// the order of tenant and `seq`, each with its tenant's hash added. `v_tenant` is the last of those.

const COLUMNS = ['seq', 'size', 'place', 'key_hash', 'tenant_hash'];
const rowsOf = (list: string, columns: readonly string[]): string =>
  `${tableOf(list, columns.map((name) => `${name} bigint path '$[${COLUMNS.indexOf(name)}]'`).join())} e`;
const CHUNK_ROWS = rowsOf('v_chunk', COLUMNS);
const CHUNK = `group_concat(
  concat('[', concat_ws(',', c.seq, c.size, c.place, ifnull(c.key_hash, 0), c.tenant_hash), ']') order by c.tenant_hash, c.seq)`;
const SUMMARY = `${CHUNK}, count(*), ifnull(sum(c.size), 0), max(c.tenant_hash)`;
const INTO_SUMMARY = 'v_chunk, v_found, v_bytes, v_tenant';
export const LAST_SEQ = "substring_index(substring_index(v_chunk, '[', -1), ',', 1)";

const SELECTED = COLUMNS.map((name) => `m.${name}`).join(', ');
/** The due messages of the present priority in a range of tenants. Only a range of one tenant has limits on `seq`. */
const inRange = (to: string): string => `m.place = v_place and ${isDue('m')}
  and m.tenant_hash between v_from and ${to} and m.seq > v_from_seq and m.seq <= v_to_seq`;

/** To make an indexed table of the leased messages costs about as much as this many searches of their list. */
const LONG_READ = 100;
/**
 * `NOT_LEASED` for a long read. In the order of tenants few messages are newer than all leased ones, so nearly
 * each has to be looked for. The derived table is filled once, whichever way the optimizer runs the subquery.
 */
const NOT_LEASED_IN_BULK = `(m.seq > v_last_leased
  or m.seq not in (select l.seq from (select e.seq from ${rowsOf('v_leased', ['seq'])} limit 1000000) l))`;

const KEEP_FIRST = `
  select ${SUMMARY} into ${INTO_SUMMARY} from (select e.* from ${CHUNK_ROWS} order by e.tenant_hash, e.seq limit v_wanted) c;`;

/**
 * Reads a chunk by merging the lanes. Once there are enough messages, the last of them ends the range for the remaining
 * lanes.
 */
export const readFromLanes = (t: string): string => `
  set v_chunk = null, v_found = 0, v_upto = v_to;
  ${eachHex(
    'v_lanes',
    'v_lane',
    `select ${CHUNK}, v_found + count(*) into v_some, v_found from (
      select ${SELECTED} from ${inIndex(t, 'by_lane')} and m.lane = v_lane and ${inRange('v_upto')}
        and ${NOT_LEASED} ${NO_READ_AHEAD}
      order by ${INDEX_START}, m.lane, m.place, m.tenant_hash, m.seq limit v_wanted
    ) c;
    set v_chunk = ${append('v_chunk', 'v_some')};
    if v_found >= 2 * v_wanted then ${KEEP_FIRST}
      set v_upto = v_tenant, v_to_seq = if(v_tenant = v_from, ${LAST_SEQ}, ${HIGHEST});
    end if;`,
  )}
  if v_found > 0 then ${KEEP_FIRST} end if;`;

const readByTenant = (t: string, notLeased: string): string => `
  select ${SUMMARY}, min(c.starts) <=> 0 into ${INTO_SUMMARY}, p_byLane from (
    select ${SELECTED}, ${typeMayStart('m')} as starts from ${inIndex(t, 'by_tenant')} and ${inRange('v_to')} and ${notLeased}
    ${NO_READ_AHEAD} order by ${INDEX_START}, m.place, m.tenant_hash, m.seq limit v_wanted
  ) c;`;

/**
 * Reads a chunk of any types. If the claim leaves one of them out, it starts again by lane. Short reads have a statement
 * of their own, because a derived table costs time even if it is never read.
 */
export const readFromAll = (t: string): string => `
  if v_wanted < ${LONG_READ} then ${readByTenant(t, NOT_LEASED)}
  else ${readByTenant(t, NOT_LEASED_IN_BULK)}
  end if;
  if p_byLane then iterate attempts; end if;`;

/**
 * Cuts the chunk to the bytes that are left, and ends the search. If that were left to the claim, which keeps the oldest
 * messages, a tenant with newer ones could lose every turn.
 */
export const FIT_BYTES = `
  select ${SUMMARY} into ${INTO_SUMMARY} from (
    select e.*, row_number() over (order by e.tenant_hash, e.seq) as nth, sum(e.size) over (order by e.tenant_hash, e.seq) as total
    from ${CHUNK_ROWS}
  ) c where c.nth = 1 and p_nominated is null or c.total <= v_bytes_left;
  set v_room = v_found;`;

/**
 * Saves reads where tenants have few messages each. After a read of several tenants, the next one asks for all that
 * there is room for. If a tenant then has more than a turn, the chunk ends with that turn, and reads are short again.
 */
export const LIMIT_TURNS = `
  if v_found > v_turn then
    select min(g.tenant_hash) into v_big
    from (select e.tenant_hash from ${rowsOf('v_chunk', ['tenant_hash'])} group by e.tenant_hash having count(*) > v_turn) g;
    if v_big is not null then
      set v_some = substring_index(v_chunk, concat(',', v_big, ']'), 1);
      set v_wanted = ${countOf('v_some')} - 1 + v_turn, v_small_tenants = false; ${KEEP_FIRST}
    end if;
  elseif v_small_tenants is null and substring_index(substring_index(v_chunk, ']', 1), ',', -1) <> cast(v_tenant as binary) then
    set v_small_tenants = true;
  end if;`;
