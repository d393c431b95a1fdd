import { append, countOf, tableOf } from '../fragments.js';
import { isDue, NOT_LEASED, typeMayStart } from './filters.js';
import { eachHex, INDEX_START, inIndex } from './lanes.js';

// Parts of the `nominate` procedure, which read up to `v_wanted` messages into `v_chunk`. A chunk is a list of entries in
// the order of tenant and `seq`, each with its tenant's hash added. `v_tenant` is the last of those.

/** Higher than any `seq` or `tenant_hash`. */
export const HIGHEST = '4611686018427387904';

const COLUMNS = ['seq', 'size', 'place', 'key_hash', 'tenant_hash'];
const CHUNK_ROWS = `${tableOf('v_chunk', COLUMNS.map((name, at) => `${name} bigint path '$[${at}]'`).join())} e`;
const CHUNK = `group_concat(
  concat('[', concat_ws(',', c.seq, c.size, c.place, ifnull(c.key_hash, 0), c.tenant_hash), ']') order by c.tenant_hash, c.seq)`;
const SUMMARY = `${CHUNK}, count(*), ifnull(sum(c.size), 0), max(c.tenant_hash)`;
const INTO_SUMMARY = 'v_chunk, v_found, v_bytes, v_tenant';
export const LAST_SEQ = "substring_index(substring_index(v_chunk, '[', -1), ',', 1)";

const SELECTED = COLUMNS.map((name) => `m.${name}`).join(', ');
/** The due messages of the present priority in a range of tenants. Only a range of one tenant has limits on `seq`. */
const inRange = (to: string): string => `m.place = v_place and ${isDue('m')} and ${NOT_LEASED}
  and m.tenant_hash between v_from and ${to} and m.seq > v_from_seq and m.seq <= v_to_seq`;

const KEEP_FIRST = `
  select ${SUMMARY} into ${INTO_SUMMARY} from (select e.* from ${CHUNK_ROWS} order by e.tenant_hash, e.seq limit v_wanted) c;`;

/**
 * Reads a chunk by merging the lanes. Once there are enough messages, the last of them ends the range for the remaining
 * lanes. The test of `event_type` is always true, and keeps MySQL from reading ahead, as in `ofKey`.
 */
export const readFromLanes = (t: string): string => `
  set v_chunk = null, v_found = 0, v_upto = v_to;
  ${eachHex(
    'v_lanes',
    'v_lane',
    `select ${CHUNK}, v_found + count(*) into v_some, v_found from (
      select ${SELECTED} from ${inIndex(t, 'by_lane')} and m.lane = v_lane and ${inRange('v_upto')} and m.event_type <> x'ff'
      order by ${INDEX_START}, m.lane, m.place, m.tenant_hash, m.seq limit v_wanted
    ) c;
    set v_chunk = ${append('v_chunk', 'v_some')};
    if v_found >= 2 * v_wanted then ${KEEP_FIRST}
      set v_upto = v_tenant, v_to_seq = if(v_tenant = v_from, ${LAST_SEQ}, ${HIGHEST});
    end if;`,
  )}
  if v_found > 0 then ${KEEP_FIRST} end if;`;

/** Reads a chunk of any types. If the claim leaves one of them out, it starts again by lane. */
export const readFromAll = (t: string): string => `
  select ${SUMMARY}, min(c.starts) <=> 0 into ${INTO_SUMMARY}, p_byLane from (
    select ${SELECTED}, ${typeMayStart('m')} as starts from ${inIndex(t, 'by_tenant')} and ${inRange('v_to')}
    order by ${INDEX_START}, m.place, m.tenant_hash, m.seq limit v_wanted
  ) c;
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
    from (select e.tenant_hash from ${CHUNK_ROWS} group by e.tenant_hash having count(*) > v_turn) g;
    if v_big is not null then
      set v_some = substring_index(v_chunk, concat(',', v_big, ']'), 1);
      set v_wanted = ${countOf('v_some')} - 1 + v_turn, v_small_tenants = false; ${KEEP_FIRST}
    end if;
  elseif v_small_tenants is null and substring_index(substring_index(v_chunk, ']', 1), ',', -1) <> cast(v_tenant as binary) then
    set v_small_tenants = true;
  end if;`;
