import { brokenHook, sharedBy } from '../../../../kit/src/internal.js';
import type { Statement } from '../sql/search.js';
import type { PgClient, PgQuery, PgQueryClass, PgResult } from './pg-shapes.js';
import type { PreparedStatement } from './prepared.js';
import { whenNotPipelined } from './readiness.js';

/** Gives the reason why a statement must not be sent, if there is one. */
type Refusal = () => Error | undefined;

/** Every method that an instance of the class inherits. */
function methodsOf(prototype: object): object {
  const parent = Object.getPrototypeOf(prototype) as object | null;
  if (parent === null) return {};
  const own = Object.entries(Object.getOwnPropertyDescriptors(prototype))
    .filter(([name, { value }]) => name !== 'constructor' && typeof value === 'function')
    .map(([name, { value }]): [string, unknown] => [name, value]);
  return { ...methodsOf(parent), ...Object.fromEntries(own) };
}

/**
 * A tracer may give pg a shallow copy of the query, and may put a getter in the place of its text. So the query has
 * all its methods as its own properties, and `submit` works on whichever object pg calls it on.
 */
function sendQueued(
  client: PgClient,
  { text, values }: Statement,
  refusal: Refusal,
  prepared?: PreparedStatement,
): Promise<PgResult> {
  const { Query } = client.constructor as { Query?: PgQueryClass };
  if (!Query) return Promise.reject(brokenHook('pg', 'its Client has no Query class'));
  return new Promise((resolve, reject) => {
    const query = new Query({ text, values, rowMode: 'array' }, (error, result) => {
      if (error) {
        reject(error);
        return;
      }
      prepared?.answered(client, result);
      resolve(result);
    });
    const submit = function (this: PgQuery, connection: unknown): Error | null {
      const error = refusal();
      if (error) return error;
      // This drops a tracer's comment: pg refuses a prepared statement whose text changes from one use to the next.
      const chosen = prepared?.on(client);
      if (chosen && Reflect.defineProperty(this, 'text', { value: chosen.text })) this.name = chosen.name;
      return Query.prototype.submit.call(this, connection);
    };
    const methods = sharedBy(Query, 'query-methods', () => methodsOf(Query.prototype));
    client.query(Object.assign(query, methods, { submit }));
  });
}

/**
 * In pipeline mode pg refuses a copy of a `Query`. It has no queue there either, so once the client is idle, the check
 * and a plain call do the same. The statement is not prepared, since a tracer may change its text.
 */
function sendPipelined(client: PgClient, { text, values }: Statement, refusal: Refusal): Promise<PgResult> {
  return new Promise((resolve, reject) => {
    whenNotPipelined(client, () => {
      const error = refusal();
      if (error) reject(error);
      else resolve(client.query({ text, values, rowMode: 'array' }));
    });
  });
}

/** Sends a statement unless `refusal` objects, which is asked once all earlier statements have been answered. */
export function checkedQuery(
  client: PgClient,
  statement: Statement,
  refusal: Refusal,
  prepared?: PreparedStatement,
): Promise<PgResult> {
  return client.pipeline ? sendPipelined(client, statement, refusal) : sendQueued(client, statement, refusal, prepared);
}
