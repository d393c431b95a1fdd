/**
 * The entry point for the operations that run outside a caller's transaction, except claims. It is a procedure because
 * only a procedure can commit, which it does up to twice:
 *
 * - First, to switch to READ COMMITTED if the database has another default. The functions need a fresh snapshot after
 *   each lock.
 * - Last, so that its locks are released before the reply is sent, and a frozen client blocks nobody.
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
    when 'take_permits' then result := ${s}.take_permits(args);
    when 'resign' then perform ${s}.resign(args);
    when 'collapse' then perform ${s}.collapse_box(args);
    when 'stats' then result := ${s}.stats(args);
    when 'change' then result := ${s}.record_change(args, ${s}.change(args));
    when 'replay_history' then result := ${s}.record_change(args, ${s}.replay_history(args));
    when 'amend' then result := ${s}.record_change(args, ${s}.amend(args));
    when 'erase_history' then result := ${s}.record_change(args, ${s}.erase_history(args));
    when 'save_audit_entry' then perform ${s}.save_audit_entry(args, (args->'count')::bigint);
    when 'set_paused' then perform ${s}.set_paused(args), ${s}.save_audit_entry(args, 0);
    when 'sweep' then result := ${s}.sweep(args);
    when 'heartbeat' then perform ${s}.heartbeat(args);
  end case;
  commit;
end $$;
`;
