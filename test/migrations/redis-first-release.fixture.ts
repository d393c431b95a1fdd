import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { Redis } from 'ioredis';
import * as today from '../../packages/stores/redis/src/internal.js';

type Name = Exclude<keyof typeof today, 'BOX_KEYS'>;

/** The first release's scripts that change messages. Each is its line of flags, the start they all share, and the rest. */
const released: {
  boxKeys: string[];
  start: string;
  scripts: Record<Name, { flags: string; rest: string; sha: string }>;
} = JSON.parse(readFileSync(new URL('dumps/redis-first-scripts.json', import.meta.url), 'utf8'));

const addedKeys = today.BOX_KEYS.filter((name) => !released.boxKeys.includes(name));

const releasedBySha = new Map(
  Object.entries(released.scripts).map(([name, { flags, rest, sha }]) => {
    const lua = [flags, released.start, rest].join('\n');
    assert.equal(createHash('sha1').update(lua).digest('hex'), sha, `The released ${name} was edited.`);
    return [today[name as Name].script.sha, lua];
  }),
);

/**
 * A client that runs the first release's script in place of today's, with that release's keys, whenever `isReleased`
 * says so. That is given the script's input as JSON.
 */
export function firstReleaseClient(url: string, isReleased: (input: string) => boolean = () => true): Redis {
  const client = new Redis(url);
  const send = client.callBuffer.bind(client) as (command: string, args: unknown[]) => Promise<unknown>;
  return Object.assign(client, {
    callBuffer(command: string, args: unknown[]) {
      const [sha, count, ...rest] = args as [string, number, ...unknown[]];
      const lua = releasedBySha.get(sha);
      if (!lua || !isReleased(Buffer.from(rest[count] as Buffer).toString())) return send(command, args);
      const keys = rest.slice(0, count).filter((key) => !addedKeys.some((name) => String(key).endsWith(`:${name}`)));
      return send('eval', [lua, keys.length, ...keys, ...rest.slice(count)]);
    },
  });
}
