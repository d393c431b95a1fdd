import { append, DECLARE_BOX, hashOf, micros, NOW, tableOf } from '../fragments.js';
import { BEGIN, COMMIT, INTEGER, MILLIS, operation, procedure, TEXT } from '../procedure.js';
import { recordSql } from '../record.js';

const THE_LIMIT = 'p.box_id = v_box and p.name_hash = v_name';

/**
 * Grants permits under a rate limit. A limit is one row, which lists its grants as [when they stop counting, how many].
 * Those times are rounded up to a hundredth of the window, so that the list has about a hundred entries at most.
 *
 * Whoever adds a row also deletes the box's rows in which nothing counts any more, so unused names do not pile up.
 */
export const takePermits = procedure(
  'take_permits',
  { box: TEXT, name: TEXT, max: INTEGER, windowMs: MILLIS, count: INTEGER },
  (t) =>
    operation({
      declare: `${DECLARE_BOX}
  declare v_name binary(16) default ${hashOf('p_name')};
  declare v_window bigint default ${micros('p_windowMs')};
  declare v_step bigint default greatest(v_window div 100, 1);
  declare v_now, v_is_new, v_used, v_granted, v_oldest, v_until bigint;
  declare v_grants longblob;`,
      work: `
    insert into ${t}permits (box_id, name_hash) values (v_box, v_name) on duplicate key update box_id = box_id;
    select p.grants, p.grants is null, ${NOW} into v_grants, v_is_new, v_now from ${t}permits p where ${THE_LIMIT} for update;
    select group_concat(concat('[', g.ends, ',', g.permits, ']')), ifnull(sum(g.permits), 0), min(g.ends)
    into v_grants, v_used, v_oldest from (
      select j.ends, sum(j.permits) as permits from ${tableOf('v_grants', "ends bigint path '$[0]', permits bigint path '$[1]'")} j
      where j.ends > v_now group by j.ends
    ) g;
    set v_granted = greatest(least(p_count, p_max - v_used), 0), v_until = (v_now + v_window + v_step - 1) div v_step * v_step;
    if v_granted > 0 then
      set v_used = v_used + v_granted, v_oldest = least(ifnull(v_oldest, v_until), v_until);
      update ${t}permits p force index (primary) set p.expires_at = greatest(p.expires_at, v_until),
        p.grants = ${append('v_grants', "concat('[', v_until, ',', v_granted, ']')")}
      where ${THE_LIMIT};
    end if;
    if v_is_new then
      ${COMMIT} ${BEGIN}
      delete p from ${t}permits p force index (primary) where p.box_id = v_box and p.expires_at <= v_now;
    end if;`,
      reply: `select ${recordSql('v_granted', 'greatest(p_max - v_used, 0)', 'if(v_used < p_max, 0, v_oldest - v_now)')};`,
    }),
);
