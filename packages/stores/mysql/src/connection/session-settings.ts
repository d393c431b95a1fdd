/**
 * A session variable that the store changes for the length of its own transaction. MySQL has no SET LOCAL, so the app's
 * value is saved in a user variable and restored afterwards.
 */
interface Setting {
  readonly name: string;
  readonly value: (seconds: number) => string;
  /** For a variable that only MySQL or only MariaDB has: the start of a comment that only that server executes. */
  readonly only?: string;
}

/**
 * Autocommit is turned off. Statements that follow a deadlock or DDL then join a transaction that the store rolls back,
 * instead of committing one by one.
 */
const AUTOCOMMIT: Setting = { name: 'autocommit', value: () => '0' };

/**
 * These make the server end a handler's transaction that stalls. If the app has set a statement timeout, it is kept.
 */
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
