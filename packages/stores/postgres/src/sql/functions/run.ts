/**
 * The entry for everything but claims that runs outside a caller's transaction. It is a procedure because only that can
 * commit, which it needs twice. Before: the functions rely on a fresh snapshot after each lock, whatever the
 * database's default isolation. After: locks are gone before the reply is sent, so a frozen client blocks nobody.
 */
export const run = (s: string): string => `
create procedure ${s}.run(operation text, args jsonb, inout result text)
language plpgsql as $$
begin
  if current_setting('transaction_isolation') <> 'read committed' then
    commit;
    set transaction isolation level read committed;
  end if;
  result := 'null';
  case operation
    when 'settle' then result := ${s}.settle(args);
    when 'renew' then result := ${s}.renew(args);
    when 'write' then result := ${s}.write(args, decode(args->>'bodies', 'base64'));
    when 'merge' then perform ${s}.merge_messages(args);
    when 'resign' then perform ${s}.resign(args);
    when 'collapse' then perform ${s}.collapse_box(args);
    when 'stats' then result := ${s}.stats(args);
    when 'change' then result := ${s}.change(args);
    when 'replay_history' then result := ${s}.replay_history(args);
    when 'set_paused' then perform ${s}.set_paused(args);
    when 'sweep' then result := ${s}.sweep(args);
    when 'heartbeat' then perform ${s}.heartbeat(args);
  end case;
  commit;
end $$;
`;
