import { errorLine } from '../../../kit/src/internal.js';
import type { Connection } from '../../../kit/src/redis.js';
import type { ConsumerSettings } from './consumer.options.js';

/**
 * Takes the next entries for the active replica: pending ones first, and new ones only if none is pending.
 *
 * It is a single script, so that no entry can become pending between those two reads. That is what keeps order. The
 * lock only saves replicas from writing the same entries, so it does no harm if Redis is too full to set it. XAUTOCLAIM
 * is not used, because Redis 6 and 7 report trimmed entries differently in its reply.
 */
const TAKE = `
local stream, lock = KEYS[1], KEYS[2]
local group, me, takeoverMs, after, count = ARGV[1], ARGV[2], ARGV[3], ARGV[4], ARGV[5]
local holder = redis.call('GET', lock)
if holder and holder ~= me then return false end
redis.pcall('SET', lock, me, 'PX', takeoverMs)
if count == '0' then return {{}} end

if not holder then
  for _, member in ipairs(redis.call('XINFO', 'CONSUMERS', stream, group)) do
    if member[2] ~= me and member[4] == 0 then redis.call('XGROUP', 'DELCONSUMER', stream, group, member[2]) end
  end
end

local entries = {}
for index, pending in ipairs(redis.call('XPENDING', stream, group, '(' .. after, '+', count)) do
  local id = pending[1]
  entries[index] = redis.call('XRANGE', stream, id, id)[1] or {id}
  redis.call('XCLAIM', stream, group, me, 0, id, 'JUSTID')
end
if #entries > 0 then return {entries} end

local fresh = redis.call('XREADGROUP', 'GROUP', group, me, 'COUNT', count, 'STREAMS', stream, '>')
if fresh then return {fresh[1][2]} end
local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
return {{}, last and last[1] or '0-0'}
`;

/** Deletes the lock, if this replica holds it. */
const RELEASE = `if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end`;

export interface Taken {
  /** The entries, in order. One without fields was trimmed or deleted while it was pending. */
  readonly entries: readonly { readonly id: string; readonly fields: Buffer[] | undefined }[];
  /** The stream's last id, if there was nothing to take. */
  readonly tail: string | undefined;
}

/** The commands of one replica in a consumer group. */
export class Group {
  private readonly lock: string;

  constructor(
    private readonly connection: Connection,
    private readonly settings: ConsumerSettings,
    private readonly member: string,
  ) {
    this.lock = `${settings.stream}:${settings.group}:active`;
  }

  async declare(): Promise<void> {
    const { stream, group, declare } = this.settings;
    try {
      // Check before creating, because a Redis that is out of memory refuses XGROUP CREATE even if the group exists.
      await this.connection.send('XPENDING', [stream, group, '-', '+', 1]);
    } catch (missing) {
      if (!declare || !errorLine(missing).includes('NOGROUP')) throw missing;
      await this.connection.send('XGROUP', ['CREATE', stream, group, 0, 'MKSTREAM']).catch((error: unknown) => {
        if (!errorLine(error).includes('BUSYGROUP')) throw error;
      });
    }
  }

  /**
   * Takes the pending entries after `after`, from whichever replica has them, or else new entries. It also renews the
   * lock. Resolves to undefined while another replica is active.
   */
  async take(after: string, count: number): Promise<Taken | undefined> {
    const { stream, group, takeoverMs } = this.settings;
    const args = [TAKE, 2, stream, this.lock, group, this.member, takeoverMs, after, count];
    const reply = (await this.connection.send('EVAL', args)) as [[Buffer, Buffer[]?][], Buffer?] | null;
    if (!reply) return undefined;
    return { entries: reply[0].map(([id, fields]) => ({ id: id.toString(), fields })), tail: reply[1]?.toString() };
  }

  acknowledge(ids: readonly string[]): Promise<unknown> {
    return this.connection.send('XACK', [this.settings.stream, this.settings.group, ...ids]);
  }

  /** Releases the lock, so that another replica can take over at once. */
  release(): Promise<unknown> {
    return this.connection.send('EVAL', [RELEASE, 1, this.lock, this.member]);
  }
}
