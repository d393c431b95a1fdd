import { append, entriesIn, entry, inState, NO_READ_AHEAD, startsRange } from '../fragments.js';
import { FILTERS, isDue, mayStart, NOT_LEASED } from './filters.js';
import { BACKLOG, findTenant } from './nominate.js';

// The part of the claim procedure that finds its candidates: the ready messages whose turn it is.

const FILTER_ARGUMENTS = Object.keys(FILTERS)
  .map((name) => `p_${name}`)
  .join(', ');

/** Reads the first ready messages of a state, whatever their type, and keeps those that the claim may start with. */
const readFront = (t: string, state: string, from: string, order: string): string => `
  select group_concat(if(c.starts, ${entry('c')}, null) order by c.place, c.seq), count(if(c.starts, 1, null)),
    count(if(c.starts, c.key_hash, null)), ifnull(sum(c.starts * c.size), 0), min(c.seq), max(c.seq), max(c.place),
    count(*) = v_room, min(c.starts) <=> 0, max(c.tenant_hash) > 0
  into v_some, v_found, v_found_keyed, v_found_bytes, v_first, v_last, v_place, v_full, v_mixed, v_shared
  from (
    select m.seq, m.size, m.place, m.key_hash, m.tenant_hash, ${mayStart('m')} as starts
    from ${from} and ${isDue('m')} and ${NOT_LEASED} ${NO_READ_AHEAD} order by ${order} limit v_room
  ) c;
  if v_full and not v_mixed and not v_shared then ${findTenant(t, `'${state}'`, 'v_place', 'v_shared')} end if;`;

/**
 * Adds the ready messages of one state to the candidates. The first ones will do if they are all there are, or if the
 * claim wants them all and there are no tenants. Otherwise `nominate` chooses, and it is called at once if tenants had a
 * backlog at the last claim. `v_position` becomes the `seq` up to which the next claim need not look.
 */
const scan = (t: string, state: string, from: string, order: string): string => `
  set v_room = p_limit - v_count;
  if locate(',${state}${BACKLOG}:01', p_turns) > 0 then
    set v_full = true, v_shared = true, v_mixed = false, v_first = v_after + 1;
  else ${readFront(t, state, from, order)}
  end if;
  if v_full and v_mixed or v_shared and (v_full or v_bytes + v_found_bytes > p_maxBytes) then
    set v_position = ${state === 'ready' ? 'v_first - 1' : '0'};
    call ${t}nominate(v_box, v_queue, ${FILTER_ARGUMENTS}, p_prefixes, p_limit, '${state}', v_room, p_maxBytes - v_bytes,
      v_due_by, v_leased, v_last_leased, v_mixed and p_skipTenants is null, p_turns, v_position, v_some, v_full);
    select group_concat(${entry('e')} order by e.place, e.seq), count(*), count(nullif(e.key_hash, 0)), ifnull(sum(e.size), 0), max(e.seq)
    into v_some, v_found, v_found_keyed, v_found_bytes, v_last from ${entriesIn('v_some')};
  else
    set v_position = if(v_mixed and p_skipTenants is not null, v_first - 1, v_last);
  end if;
  if v_some is not null then
    set v_candidates = ${append('v_candidates', 'v_some')}, v_count = v_count + v_found, v_keyed = v_keyed + v_found_keyed,
      v_bytes = v_bytes + v_found_bytes, v_last_seq = greatest(v_last_seq, v_last);
  end if;`;

/**
 * Finds the candidates, by priority, and sets `v_full` if there may be more. The scan position `v_after` applies only to
 * priority 0.
 */
export const findCandidates = (t: string): string => `begin
  declare v_found, v_found_keyed, v_found_bytes, v_first, v_place, v_mixed, v_shared, v_position bigint;
  if v_urgent then ${scan(t, 'urgent', inState(t, "'urgent'"), 'm.place, m.seq')} end if;
  if not v_full then ${scan(
    t,
    'ready',
    `${t}messages m force index (by_state)
      where ${startsRange('m.box_id', 'v_box')} and m.queue_id = v_queue and m.state = 'ready' and m.place = 0 and m.seq > v_after`,
    'm.box_id, m.seq',
  )}
    set v_after = ifnull(v_position, v_after);
  end if;
  if v_low and not v_full then ${scan(t, 'low', inState(t, "'low'"), 'm.place, m.seq')} end if;
end;`;
