/**
 * What a transaction of ours changes in the app's session, and how that is undone. MySQL has no SET LOCAL, so the
 * app's values wait in user variables.
 */
interface Setting {
  readonly name: string;
  readonly value: (seconds: number) => string;
  /** Opens a comment that only the server with this setting reads. */
  readonly only?: string;
}

/** Off, so that what follows a deadlock or DDL joins a transaction that we roll back, and does not commit by itself. */
const AUTOCOMMIT: Setting = { name: 'autocommit', value: () => '0' };

/** These make the server end a handler's transaction that stalls. A statement timeout of the app's own stands. */
const TIMEOUTS: readonly Setting[] = [
  { name: 'wait_timeout', value: (seconds) => `${seconds}` },
  {
    name: 'max_statement_time',
    value: (seconds) => `if(@@max_statement_time > 0, @@max_statement_time, ${seconds})`,
    only: '/*M!',
  },
  {
    name: 'max_execution_time',
    // MySQL widens a mix of unsigned and signed to a decimal, which an integer setting refuses.
    value: (seconds) => `cast(if(@@max_execution_time > 0, @@max_execution_time, ${seconds * 1000}) as unsigned)`,
    only: '/*!80000',
  },
];

function set(settings: readonly Setting[], assign: (setting: Setting, saved: string) => string): string {
  const clauses = settings.map((setting, index) => {
    const clause = `${index === 0 ? '' : ', '}${assign(setting, `@event_forge_${setting.name}`)}`;
    return setting.only ? ` ${setting.only} ${clause} */` : clause;
  });
  return `set ${clauses.join('')}`;
}

export function sessionSettings(timeoutMs: number | undefined): { readonly apply: string; readonly restore: string } {
  const settings = timeoutMs === undefined ? [AUTOCOMMIT] : [AUTOCOMMIT, ...TIMEOUTS];
  // A second later than our own timer, so that a slow handler is reported as such and not as an outage.
  const seconds = Math.min(Math.ceil((timeoutMs ?? 0) / 1000) + 1, 2_147_483);
  return {
    apply: set(settings, ({ name, value }, saved) => `${saved} = @@${name}, @@${name} = ${value(seconds)}`),
    restore: set(settings, ({ name }, saved) => `@@${name} = ${saved}, ${saved} = null`),
  };
}
