import type { PgClient } from './pg-shapes.js';

/** The settings for a handler's transaction on one connection. */
export interface HandlerSettings {
  /** The `set local` statements to run after BEGIN. */
  readonly timeouts: string;
  /** The role that the connection has outside transactions. `none` stands for the role that logged in. */
  readonly role: string;
}

export async function show(client: PgClient, name: string): Promise<string> {
  return String((await client.query({ text: `show ${name}`, values: [], rowMode: 'array' })).rows[0]?.[0]);
}

/** Makes the server end a handler's transaction that stalls, so that a frozen process loses its locks. */
export class ServerTimeouts {
  /** Each connection's own settings, read once. Reading them for every transaction would cost a tenth more. */
  private readonly sessions = new WeakMap<PgClient, { readonly statementTimeout: string; readonly role: string }>();

  async settingsFor(client: PgClient, timeoutMs: number): Promise<HandlerSettings> {
    let session = this.sessions.get(client);
    if (!session) {
      session = { statementTimeout: await show(client, 'statement_timeout'), role: await show(client, 'role') };
      this.sessions.set(client, session);
    }
    const { statementTimeout, role } = session;
    // A second later than our own timer, so that a slow handler is reported as such and not as an outage.
    const ms = Math.min(Math.ceil(timeoutMs) + 1000, 2 ** 31 - 1);
    const idle = `set local idle_in_transaction_session_timeout = ${ms}`;
    // If the app has set a statement_timeout, it is kept.
    const timeouts = statementTimeout === '0' ? `${idle}; set local statement_timeout = ${ms}` : idle;
    return { timeouts, role };
  }
}
