import { append, DECLARE_IDS, HIGHEST, IDS, lower, NO_READ_AHEAD, seqsIn, shift } from '../fragments.js';
import { ERROR_HANDLERS, INTEGER, procedure, TEXT } from '../procedure.js';
import { REACHED } from '../turns.js';
import { FIT_BYTES, LAST_SEQ, LIMIT_TURNS, readFromAll, readFromLanes } from './chunks.js';
import { FILTERS } from './filters.js';
import { eachHex, findLanes, INDEX_START, inIndex } from './lanes.js';

/** Follows a state's name in `p_turns`. The value is 01 if tenants filled the last claim from that state. */
export const BACKLOG = 'backlog';

/** The value that `p_turns` has for a name, or null. */
const turnOf = (name: string): string => `if(locate(concat(',', ${name}, ':'), p_turns) = 0, null,
  substring_index(substring_index(p_turns, concat(',', ${name}, ':'), -1), ',', 1))`;

/**
 * Sets the range and size of the next read.
 *
 * The first round goes through `v_ranges`, which are ranges of tenants. Each read takes one turn (a tenth of the limit), from as
 * many tenants as that needs, and the next read starts at the tenant after. So there are about ten reads, however many
 * tenants there are. Only the last tenant of a read can have more, and it is put in `v_next_round`. Each later round
 * shares the remaining room evenly among those.
 */
const CHOOSE_READ = `
  set v_first_round = v_ranges <> '', v_to_seq = ${HIGHEST};
  if v_first_round then
    ${shift('v_ranges', 'v_from')} ${shift('v_ranges', 'v_to')}
    set v_from_seq = 0, v_share = if(v_small_tenants, v_room, v_turn);
    if p_skipTenants is not null then
      select min(j.seq) into v_tenant from ${seqsIn('p_skipTenants')} where j.seq between v_from and v_to;
      if v_tenant is not null then set v_ranges = concat(v_tenant + 1, ',', v_to, ',', v_ranges), v_to = v_tenant - 1; end if;
    end if;
  else
    if v_round = '' then
      set v_round = v_next_round, v_next_round = '';
      set v_share = greatest(v_room div ((length(v_round) - length(replace(v_round, ',', ''))) div 2), 1);
    end if;
    ${shift('v_round', 'v_from')} ${shift('v_round', 'v_from_seq')}
    set v_to = v_from;
  end if;
  set v_wanted = least(v_share, v_room);`;

/** Sets `variable` to whether a message of this state and `place` has a tenant. It reads the last one in the index. */
export const findTenant = (t: string, state: string, place: string, variable: string): string => `
  select m.tenant_hash > 0 into ${variable} from ${t}messages m force index (by_tenant)
  where m.queue_id = v_queue and m.state = ${state} and m.place = ${place} ${NO_READ_AHEAD}
  order by m.tenant_hash desc, m.seq desc limit 1;`;

/** Nominates messages of the priority `v_place`, beginning with the tenant after the one that had the last turn. */
const takeTurns = (t: string): string => `
  set v_shared = true, v_served = null, v_ranges = '', v_round = '', v_next_round = '';
  if p_skipTenants is null then ${findTenant(t, 'v_state', 'v_place', 'v_shared')} end if;
  if v_shared then
    set v_tenant = ifnull(${turnOf('v_place')}, -1);
    set v_ranges = concat_ws(',', v_tenant + 1, ${HIGHEST}, 0, v_tenant, '');
  else
    set v_next_round = concat('0,', p_after, ',');
  end if;
  while v_room > 0 and concat(v_ranges, v_round, v_next_round) <> '' do ${CHOOSE_READ}
    if v_from > v_to then set v_found = 0;
    elseif p_byLane then ${readFromLanes(t)}
    else ${readFromAll(t)}
    end if;
    if v_found > 0 and v_first_round then ${LIMIT_TURNS} end if;
    if v_found > 0 and v_bytes > v_bytes_left then ${FIT_BYTES} end if;
    if v_found > 0 then
      set p_nominated = ${append('p_nominated', 'v_chunk')}, v_room = v_room - v_found,
        v_bytes_left = v_bytes_left - v_bytes, v_served = v_tenant, v_last_seq = ${LAST_SEQ};
      if v_found = v_wanted then
        set v_next_round = concat(v_next_round, v_tenant, ',', v_last_seq, ',');
        if v_first_round then set v_ranges = concat(v_tenant + 1, ',', v_to, ',', v_ranges); end if;
      end if;
    end if;
  end while;
  if v_shared and v_served is not null then set v_turns = concat(v_turns, ',', v_place, ':', v_served); end if;`;

/** Moves `v_place` on to the state's next priority, or to null. */
const nextPlace = (t: string): string => `
  set v_previous = v_place, v_place = null;
  if v_state = 'ready' then
    set v_place = if(v_previous < 0, 0, null);
  elseif p_byLane then ${eachHex(
    'v_lanes',
    'v_lane',
    `select ${lower('v_place', 'm.place')} into v_place from ${inIndex(t, 'by_lane')} and m.lane = v_lane and m.place > v_previous
    ${NO_READ_AHEAD} order by ${INDEX_START}, m.lane, m.place limit 1;`,
  )}
  else
    select m.place into v_place from ${inIndex(t, 'by_tenant')} and m.place > v_previous ${NO_READ_AHEAD}
    order by ${INDEX_START}, m.place limit 1;
  end if;`;

/**
 * Chooses up to `room` candidates among the ready messages of one state, where a claim cannot simply take the first
 * ones: because tenants must take turns, or because it leaves some types out. The caller holds the queue's lock.
 *
 * - `byLane`: the caller has already seen a message that the claim leaves out.
 * - `turns` has pairs of the form `,name:value`, of which the last counts. For a `place` it gives the tenant that had the
 *   last turn, and for a state the lane after which the next group of lanes begins. A group of lanes only reports
 *   which tenant it has reached, and `latestTurns` moves the turn.
 * - `after` is the scan position. It moves on only if the messages were taken in `seq` order.
 * - `stopped` is set if there may be more to take.
 */
export const nominate = procedure(
  'nominate',
  {
    ...IDS,
    ...FILTERS,
    prefixes: TEXT,
    limit: INTEGER,
    state: TEXT,
    room: INTEGER,
    bytes: INTEGER,
    dueBy: INTEGER,
    leased: TEXT,
    lastLeased: INTEGER,
    byLane: INTEGER,
    turns: `inout ${TEXT}`,
    after: `inout ${INTEGER}`,
    nominated: `inout ${TEXT}`,
    stopped: `inout ${INTEGER}`,
  },
  (t) => `${DECLARE_IDS}
  declare v_state varbinary(9) default p_state;
  declare v_due_by bigint default p_dueBy;
  declare v_leased longblob default p_leased;
  declare v_last_leased bigint default p_lastLeased;
  declare v_first_lane, v_last_lane varbinary(65) default ifnull(unhex(${turnOf('p_state')}), '');
  declare v_turn bigint default ceil(p_limit / 10);
  declare v_partial bigint default false;
  declare v_small_tenants, v_big bigint;
  declare v_room, v_bytes_left, v_place, v_previous, v_shared, v_served, v_first_round, v_share, v_wanted bigint;
  declare v_from, v_from_seq, v_to, v_to_seq, v_upto, v_found, v_bytes, v_tenant, v_last_seq bigint;
  declare v_lanes, v_turns, v_ranges, v_round, v_next_round, v_chunk, v_some longblob; ${ERROR_HANDLERS}
  attempts: loop
    set p_nominated = null, v_room = p_room, v_bytes_left = p_bytes, v_turns = '', v_place = -${HIGHEST};
    if p_byLane then ${findLanes(t)} end if;
    places: while v_room > 0 and not v_lanes <=> '' do ${nextPlace(t)}
      if v_place is null then leave places; end if; ${takeTurns(t)}
    end while;
    -- A group of lanes with nothing to take is passed over, so that a claim which reports more has made progress.
    if p_nominated is not null or not p_byLane or v_last_lane = '' then leave attempts; end if;
  end loop;
  if p_byLane and concat(v_first_lane, v_last_lane) <> '' then
    set v_partial = true, v_turns = concat(replace(v_turns, ',', ',${REACHED}'), ',', v_state, ':', hex(v_last_lane));
  end if;
  if p_nominated is not null and not v_shared and not v_partial then set p_after = v_last_seq; end if;
  set v_some = concat(',', v_state, '${BACKLOG}:');
  if v_room = 0 and v_shared then
    set v_turns = concat(v_turns, v_some, '01');
  elseif locate(v_some, p_turns) > 0 then
    set v_turns = concat(v_turns, v_some, '00');
  end if;
  set p_turns = concat(p_turns, v_turns), p_stopped = v_room = 0 or v_partial;`,
);
