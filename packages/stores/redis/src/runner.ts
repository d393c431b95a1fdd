import { randomUUID } from 'node:crypto';
import { ConfigurationError, StoreUnavailableError } from '../../../core/src/index.js';
import type { Box } from '../../../kit/src/internal.js';
import { Script, type Argument, type Commands } from '../../../kit/src/redis.js';
import { toJson } from './encode.js';
import { BOX_KEYS, FORMAT, STORE_KEYS } from './keys.js';
import { readScript, type Operation } from './lua/operation.js';

/**
 * How long a reading of Redis's clock is trusted. After that, it may have drifted too far from ours to set a deadline
 * by.
 */
const CLOCK_READING_MS = 60_000;
const READ_CLOCK = readScript('return reply({})');

export interface Reply<Answer> {
  /** Redis's time in epoch milliseconds. */
  readonly now: number;
  readonly answer: Answer;
  /** Lists of stored values, with an item for each message. */
  readonly columns: readonly (readonly (Buffer | null)[])[];
}

function unknownFormatError(found: string): ConfigurationError {
  return new ConfigurationError(
    `Event Forge: the data in Redis has format ${found}, but this release knows only format ${FORMAT}. ` +
      'Upgrade event-forge, or give this app another keyPrefix.',
  );
}

function translateScriptError(error: unknown): never {
  const [, code, rest = ''] = /: (FORMAT|INCOMPLETE) (\S*)/.exec(error instanceof Error ? error.message : '') ?? [];
  if (code === 'FORMAT') throw unknownFormatError(rest);
  throw code === 'INCOMPLETE' ? incompleteDataError() : error;
}

export function incompleteDataError(): Error {
  return new Error(
    "Part of the box's data is gone from Redis: a key was evicted or deleted. Set maxmemory-policy to noeviction, " +
      "then restore a backup or delete the rest of the box's keys.",
  );
}

/** Runs the store's scripts on the keys of a box. */
export class ScriptRunner {
  /** The last reading of Redis's clock, which was at most `ahead` milliseconds ahead of `performance.now()`. */
  private clock = { ahead: 0, readAt: -Infinity };

  constructor(private readonly commands: Commands) {}

  async run<Answer>(
    { script, changes }: Operation,
    box: Pick<Box, 'box'>,
    request: object = {},
    values: readonly Argument[] = [],
  ): Promise<Reply<Answer>> {
    const { commands } = this;
    const { timeoutMs } = commands.target;
    if (changes && performance.now() - this.clock.readAt > CLOCK_READING_MS) await this.run(READ_CLOCK, box);
    const names: string[] = [...STORE_KEYS, ...BOX_KEYS.map((part) => `box:${box.box}:${part}`)];
    // Only an app's client needs a receipt (see `ONCE`). The store's own connections never send a command twice.
    if (changes && 'client' in commands.target) names.push(`receipt:${randomUUID()}`);
    const keys = names.map((name) => commands.key(name));

    const sentAt = performance.now();
    const input = toJson({ box, request, deadline: sentAt + this.clock.ahead + timeoutMs });
    const reply = await commands.run(script, keys, [input, ...values]).catch(translateScriptError);
    const [time, answer, ...columns] = reply as [Buffer, Buffer | undefined, ...Reply<Answer>['columns']];
    const now = Number(time.toString());
    this.clock = { ahead: now - sentAt, readAt: sentAt };
    if (!answer) throw new StoreUnavailableError(`Redis got a command more than ${timeoutMs} ms late, by its clock.`);
    return { now, answer: JSON.parse(answer.toString()) as Answer, columns };
  }
}

/** The first version in which scripts can declare flags and read the server's version. */
const OLDEST_REDIS = '7.0';

/** Reads the server's version and the data's format. It declares no flags, so that an older server can run it. */
const IDENTIFY = new Script("return { redis.REDIS_VERSION or false, redis.call('HGET', KEYS[1], 'format') }");

/** Throws unless this release can use the server and the data on it. Resolves to the server's version. */
export async function checkServer(commands: Commands): Promise<string> {
  const [version, format] = (await commands.run(IDENTIFY, [commands.key('meta')], [])) as (Buffer | null)[];
  if (!version) {
    throw new ConfigurationError(
      `Event Forge: the server is older than Redis ${OLDEST_REDIS}, which RedisInboxRepository needs. Upgrade it.`,
    );
  }
  if (format && format.toString() !== String(FORMAT)) throw unknownFormatError(format.toString());
  return version.toString();
}
