import { laneOf, messagesIn, startsRange } from '../fragments.js';
import { NOT_LEASED, typeMayStart } from './filters.js';

// Parts of the `nominate` procedure, which find the lanes that a claim may start with. In this store a lane is an event
// type and source, and its part of the index `by_lane` is in the order of priority, tenant and `seq`.

/** The most lanes that are read together. If more match, claims go through them a group at a time. */
const LANES_IN_GROUP = 100;
/** The most messages that are given their lane at once. */
const LANES_TO_FILL = 1000;

/** The messages of the state that is being read, as `m`. An `order by` must begin with `INDEX_START`. */
export const inIndex = (t: string, index: 'by_lane' | 'by_tenant'): string =>
  `${t}messages m force index (${index}) where ${startsRange('m.queue_id', 'v_queue')} and m.state = v_state`;
export const INDEX_START = 'm.queue_id, m.state';

/**
 * Gives a lane to the first messages that have none, because version 0.1.0 wrote them. Leased ones are left for later,
 * since a handler may have locked them.
 */
const fillLanes = (t: string): string => `
  select group_concat(c.seq), v_partial or count(*) = ${LANES_TO_FILL} into v_some, v_partial from (
    select m.seq from ${t}messages m force index (by_lane)
    where m.queue_id = v_queue and m.state = v_state and m.lane = '' and ${NOT_LEASED}
    order by m.place, m.tenant_hash, m.seq limit ${LANES_TO_FILL}
  ) c;
  if v_some is not null then update ${messagesIn(t, 'v_some')} set m.lane = ${laneOf('m.event_type', 'm.source')}; end if;`;

/** Runs `body` with each value of a list in `variable`. Each is in hexadecimal, and is followed by a comma. */
export const eachHex = (list: string, variable: string, body: string): string => `begin
  declare v_rest longblob default ${list};
  declare ${variable} varbinary(65);
  while v_rest <> '' do
    set ${variable} = unhex(substring_index(v_rest, ',', 1));
    set v_rest = substring(v_rest, 2 * length(${variable}) + 2);
    ${body}
  end while;
end;`;

/**
 * Lists in `v_lanes` the next group of lanes that the claim may start with, from after `v_last_lane`. That becomes the
 * group's last lane, or '' if there are no more.
 *
 * It goes through the sorted `p_prefixes` and the index side by side. So it makes one lookup for each lane that begins
 * with a prefix, and at most one for each prefix.
 */
export const findLanes = (t: string): string => `${fillLanes(t)}
  set v_lanes = '';
  search: begin
    declare v_next varbinary(65);
    declare v_matches, v_listed bigint default 0;
    ${eachHex(
      'p_prefixes',
      'v_prefix',
      `lanes: loop
      if v_next is null or v_next < v_prefix then
        set v_next = null;
        select m.lane, ${typeMayStart('m')} into v_next, v_matches from ${inIndex(t, 'by_lane')}
          and m.lane > v_last_lane and m.lane >= v_prefix and ${NOT_LEASED} order by ${INDEX_START}, m.lane limit 1;
        if v_next is null then
          set v_last_lane = '';
          leave search;
        end if;
      end if;
      if left(v_next, length(v_prefix)) <> v_prefix then leave lanes; end if;
      if v_matches then
        if v_listed = ${LANES_IN_GROUP} then leave search; end if;
        set v_lanes = concat(v_lanes, hex(v_next), ','), v_listed = v_listed + 1;
      end if;
      set v_last_lane = v_next, v_next = null;
    end loop;`,
    )}
    set v_last_lane = '';
  end;`;
