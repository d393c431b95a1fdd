import { createHash } from 'node:crypto';
import type { Reservation, ReservationStore } from '../../../../core/src/index.js';
import {
  Commands,
  readTarget,
  Script,
  type RedisClient,
  type RedisConnectionOptions,
  type RedisOptions,
} from '../../../../kit/src/redis.js';

const RESERVE = new Script(`
for i, key in ipairs(KEYS) do redis.call('set', key, ARGV[i + 1], 'nx', 'px', ARGV[1]) end
`);

/**
 * Deletes the keys that one step of a SCAN finds. It is a script so that it runs on the cluster node that has the keys,
 * and under the client's prefix.
 */
const FORGET = new Script(`
local cursor, keys = unpack(redis.call('scan', ARGV[1], 'match', KEYS[1]:gsub('%p', '\\\\%0') .. '*', 'count', 1000))
for _, key in ipairs(keys) do redis.call('del', key) end
return cursor
`);

/**
 * Remembers an outbox's idempotency keys in Redis. The outbox's database then keeps each key for only an hour, and
 * outboxes with the same name in different databases recognise each other's keys. While Redis is unavailable, writes
 * that have an idempotency key are refused.
 *
 * It never loses a message, but it can let a duplicate through:
 *
 * - After that hour, if Redis lost the key or the writer died just after its commit.
 * - Between databases, if the two writes overlap in time.
 *
 * @example outbox: { repository, reservations: new RedisReservationStore({ url }) }
 */
export class RedisReservationStore implements ReservationStore {
  private readonly commands: Commands;

  constructor(redis?: RedisClient | RedisConnectionOptions, options?: RedisOptions) {
    this.commands = new Commands(readTarget(redis, options, 'RedisReservationStore'));
  }

  open(): void {
    this.commands.open();
  }

  close(): void {
    this.commands.close();
  }

  async lookUp(box: string, keys: readonly string[]): Promise<(string | null)[]> {
    const names = keys.map((key) => this.nameOf(box, key));
    const ids = (await this.commands.send('mget', names)) as (Buffer | null)[];
    return ids.map((id) => id?.toString() ?? null);
  }

  async reserve(box: string, reservations: readonly Reservation[], windowMs: number): Promise<void> {
    const names = reservations.map(({ key }) => this.nameOf(box, key));
    await this.commands.run(RESERVE, names, [Math.ceil(windowMs), ...reservations.map(({ id }) => id)]);
  }

  /**
   * Deletes the keys of every outbox with this `keyPrefix`, since a stored name does not show which box it belongs to.
   */
  async clearBox(): Promise<void> {
    let cursor = '0';
    do cursor = String(await this.commands.run(FORGET, [this.commands.key('reserved:')], [cursor]));
    while (cursor !== '0');
  }

  /**
   * The Redis key for an idempotency key. This is a stored format. It is a hash, since a key may be long or hold
   * personal data.
   */
  private nameOf(box: string, key: string): string {
    return this.commands.key(`reserved:${createHash('sha256').update(`${box}\0${key}`).digest('base64url')}`);
  }
}
