import { privateApiError, sharedBy } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/statements.js';
import type { PgClient, PgQuery, PgQueryClass, PgResult } from './pg-shapes.js';
import type { PreparedStatement } from './prepared.js';

/**
 * Runs just before a statement is sent. If it returns an error, the statement is not sent and fails with that error.
 */
type SendCheck = () => Error | undefined;

/** Collects every method that an instance inherits from this prototype. */
function methodsOf(prototype: object): object {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  if (parent === null) return {};
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => name !== 'constructor' && typeof value === 'function')
    .map(([name, { value }]): [string, unknown] => [name, value]);
  return { ...methodsOf(parent), ...Object.fromEntries(own) };
}

/**
 * Puts the statement in pg's queue, and runs `check` when pg takes it out to send it.
 *
 * A tracer may give pg a shallow copy of the query, and may replace its text with a getter. So the query gets all its
 * methods as its own properties, and `submit` works on whichever object pg calls it on.
 */
function sendQueued(
  client: PgClient,
  { text, values }: Statement,
  check: SendCheck,
  prepared?: PreparedStatement,
): Promise<PgResult> {
  const { Query } = client.constructor as { Query?: PgQueryClass };
  if (!Query) return Promise.reject(privateApiError('pg', 'its Client has no Query class'));
  return new Promise((resolve, reject) => {
    // pg is slow to copy a config, and a prepared statement that is known to the connection returns no rows.
    const config = prepared?.isKnownTo(client) ? text : ({ text, values, rowMode: 'array' } as const);
    const query = new Query(config, values, (error, result) => {
      if (error) {
        reject(error);
        return;
      }
      prepared?.learnFrom(client, result);
      resolve(result);
    });
    const submit = function (this: PgQuery, connection: unknown): Error | null {
      const error = check();
      if (error) return error;
      // This drops a tracer's comment: pg refuses a prepared statement whose text changes from one use to the next.
      const chosen = prepared?.formFor(client);
      if (chosen && (this.text === chosen.text || Reflect.defineProperty(this, 'text', { value: chosen.text })))
        this.name = chosen.name;
      return Query.prototype.submit.call(this, connection);
    };
    const methods = sharedBy(Query, 'query-methods', () => methodsOf(Query.prototype));
    client.query(Object.assign(query, methods, { submit }));
  });
}

/**
 * Calls `send` once no earlier statement is under way. In pipeline mode pg sends a statement at once, when the
 * transaction status does not yet show the effect of the earlier ones.
 */
function whenNotPipelined(client: PgClient, send: () => void): void {
  const isBusy = (): boolean => client.readyForQuery === false && !client.connection.stream.destroyed;
  if (!client.pipeline || !isBusy()) {
    send();
    return;
  }
  const retry = (): void => {
    if (isBusy()) return;
    client.off('drain', retry);
    client.off('end', retry);
    send();
  };
  // Each waiting write adds a listener. Many of them are not a leak, so Node's warning is turned off.
  client.setMaxListeners(0);
  client.on('drain', retry);
  client.on('end', retry);
}

/**
 * Does the job of `sendQueued` in pipeline mode, where pg refuses a copy of a `Query`. That mode has no queue, so it is
 * enough to wait until the client is idle, run `check` and send. The statement is not prepared, since a tracer may
 * change its text.
 */
function sendPipelined(client: PgClient, { text, values }: Statement, check: SendCheck): Promise<PgResult> {
  return new Promise((resolve, reject) => {
    whenNotPipelined(client, () => {
      const error = check();
      if (error) reject(error);
      else resolve(client.query({ text, values, rowMode: 'array' }));
    });
  });
}

/** Sends a statement unless `check` returns an error. `check` runs once all earlier statements have been answered. */
export function checkedQuery(
  client: PgClient,
  statement: Statement,
  check: SendCheck,
  prepared?: PreparedStatement,
): Promise<PgResult> {
  return client.pipeline ? sendPipelined(client, statement, check) : sendQueued(client, statement, check, prepared);
}
