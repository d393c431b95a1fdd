import { randomUUID } from 'node:crypto';
import { ConfigurationError } from '../../../../core/src/index.js';
import { Endings } from '../connection/endings.js';
import type { PgClient, PgMessage, PgPool } from '../connection/pg-shapes.js';
import { foreignTransaction, type Orm } from './orm-store.js';

/** Selects `token` in the transaction. Resolves to false if the library says that the transaction has ended. */
export type Echo<Transaction> = (transaction: Transaction, token: string) => Promise<boolean>;

/** Where a transaction runs. `client` goes when it ends, since the connection may then serve someone else's. */
interface Place {
  client?: PgClient;
}

/**
 * Finds the connection under a transaction whose library hides it: has the library select a random token, once, and
 * sees on which of the pool's connections that arrives. Unlike a backend's process id, this holds behind a pooler.
 */
export class Locator<Transaction> {
  private readonly places = new WeakMap<object, Promise<Place>>();
  /** The tokens under way, each with its place once it has been seen. */
  private readonly tokens = new Map<unknown, Place | undefined>();
  private readonly endings = new Endings();
  private readonly watched = new Map<PgClient, (row: PgMessage) => void>();

  constructor(
    private readonly pool: PgPool,
    private readonly library: string,
    private readonly echo: Echo<Transaction>,
  ) {
    if (!Array.isArray(pool._clients)) {
      throw new ConfigurationError(`This pg Pool does not list its clients, which ${library} needs. Use pg 8.`);
    }
  }

  readonly began: Orm<Transaction>['began'] = (transaction, client) => {
    this.places.set(transaction as object, Promise.resolve(this.placeOn(client)));
  };

  readonly sees: Orm<Transaction>['sees'] = async (transaction, client) =>
    (await this.locate(transaction, [client])).client === client;

  async clientOf(transaction: Transaction): Promise<PgClient | undefined> {
    let place = this.places.get(transaction as object);
    if (!place) {
      place = this.locate(transaction, this.pool._clients ?? []);
      this.places.set(transaction as object, place);
      // A transaction that has failed works again after a rollback to a savepoint.
      place.catch(() => this.places.delete(transaction as object));
    }
    return (await place).client;
  }

  private async locate(transaction: Transaction, candidates: readonly PgClient[]): Promise<Place> {
    const token = randomUUID();
    this.tokens.set(token, undefined);
    for (const client of candidates) this.watch(client);
    try {
      if (!(await this.echo(transaction, token))) return {};
      const place = this.tokens.get(token);
      if (!place) throw foreignTransaction(this.library);
      return place;
    } finally {
      this.tokens.delete(token);
      if (this.tokens.size === 0) this.unwatch();
    }
  }

  private placeOn(client: PgClient): Place {
    const place: Place = { client };
    this.endings.once(client, () => (place.client = undefined));
    return place;
  }

  private watch(client: PgClient): void {
    if (this.watched.has(client)) return;
    const onRow = ({ fields }: PgMessage): void => {
      if (fields?.length !== 1) return;
      const [field] = fields;
      const token = Buffer.isBuffer(field) ? field.toString('latin1', 0, 64) : field;
      if (this.tokens.has(token)) this.tokens.set(token, this.placeOn(client));
    };
    this.watched.set(client, onRow);
    client.connection.on('dataRow', onRow);
  }

  private unwatch(): void {
    for (const [client, onRow] of this.watched) client.connection.off('dataRow', onRow);
    this.watched.clear();
  }
}
