import { GRANTEE } from './tables.js';

/**
 * Gives the functions that `sql` adds the owner and the grants of `claim`. The functions that running replicas call
 * will call these, and the database may not let every role execute a new function. One that is replaced keeps its
 * rights, and `enqueue` has rights of its own.
 */
export function shareRightsOfClaim(s: string, sql: string): string {
  const added = Array.from(sql.matchAll(/^create (?:function|procedure) [^.]+\.(\w+)/gm), ([, name]) => name);
  return `
do $$
declare
  v_claim pg_proc;
  v_added record;
  v_grant record;
begin
  select * into v_claim from pg_proc where oid = '${s}.claim(jsonb)'::regprocedure;
  for v_added in
    select p.oid::regprocedure as name, p.proowner from pg_proc p
    where p.pronamespace = v_claim.pronamespace and p.proname = any('{${added.filter((name) => name !== 'enqueue').join()}}')
  loop
    if v_added.proowner <> v_claim.proowner then
      execute format('alter routine %s owner to %s', v_added.name, v_claim.proowner::regrole);
    end if;
    for v_grant in
      select ${GRANTEE} as role, a.is_grantable from aclexplode(coalesce(v_claim.proacl, acldefault('f', v_claim.proowner))) a
    loop
      execute format('grant execute on routine %s to %s %s', v_added.name, v_grant.role,
        case when v_grant.is_grantable then 'with grant option' end);
    end loop;
  end loop;
end $$;
`;
}
