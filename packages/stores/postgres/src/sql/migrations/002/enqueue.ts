// Migration 2 gives `enqueue` another argument, which makes it a new function to PostgreSQL. The old one cannot keep
// its name, because a call or a grant would then match both.
import { GRANTEE } from './tables.js';

const named = (s: string, name: string): string => `p.pronamespace = '${s}'::regnamespace and p.proname = '${name}'`;

/** Renames `enqueue`, to make way for another. */
export const retireEnqueue = (s: string): string => `
do $$
begin
  if exists(select from pg_proc p where ${named(s, 'enqueue')}) then
    alter function ${s}.enqueue rename to retired_enqueue;
  end if;
end $$;
`;

/**
 * Gives the new `enqueue` the owner and the grants of the old one, and no others. It then drops the old one, unless a
 * view or function of the app's depends on it.
 */
export const handOverEnqueue = (s: string): string => `
do $$
declare
  v_old record;
  v_grant record;
begin
  -- Default privileges may have opened it to roles from which the old one was revoked.
  for v_grant in
    select ${GRANTEE} as role from pg_proc p, aclexplode(p.proacl) a where ${named(s, 'enqueue')} and a.grantee <> p.proowner
  loop
    execute format('revoke execute on function ${s}.enqueue from %s', v_grant.role);
  end loop;
  for v_old in select p.oid, p.proowner, p.proacl from pg_proc p where ${named(s, 'retired_enqueue')} loop
    execute format('alter function ${s}.enqueue owner to %s', v_old.proowner::regrole);
    for v_grant in select ${GRANTEE} as role, a.is_grantable from aclexplode(v_old.proacl) a loop
      execute format('grant execute on function ${s}.enqueue to %s %s', v_grant.role,
        case when v_grant.is_grantable then 'with grant option' end);
    end loop;
    begin
      execute format('drop function %s', v_old.oid::regprocedure);
    exception when dependent_objects_still_exist then
      null;
    end;
  end loop;
end $$;
`;
