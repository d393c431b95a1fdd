import type { Logger } from '../../../core/src/index.js';
import { Announcer } from '../../../kit/src/internal.js';
import { Subscriber, type Commands } from '../../../kit/src/redis.js';

/** Announces on a pub/sub channel. */
export function pubSubAnnouncer(commands: Commands, logger: () => Logger): Announcer {
  const { target } = commands;
  // ioredis puts its own prefix before keys, but not before channels.
  const channel = `${('client' in target ? target.client.options.keyPrefix : undefined) ?? ''}${commands.key('announcements')}`;
  let subscriber: Subscriber | undefined;
  const announcer: Announcer = new Announcer({
    name: 'SUBSCRIBE',
    send: (texts) => Promise.allSettled(texts.map((text) => commands.send('publish', [channel, text]))),
    async listen(): Promise<void> {
      const current = subscriber?.ended === false ? subscriber : new Subscriber(target, channel, announcer);
      subscriber = current;
      try {
        await current.subscribe();
      } catch (error) {
        current.end();
        throw error;
      }
    },
    stopListening: () => subscriber?.end(),
    logger,
  });
  return announcer;
}
