import { AsyncLocalStorage } from 'node:async_hooks';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';

const CHANNEL = 'net.client.socket';

/**
 * Runs `work`, and reports the sockets that it opens. The driver offers no way to get at them, yet it leaves one open
 * when a server accepts and stays silent, and its `close` waits for a full send buffer to drain.
 */
export async function watchingSockets<Result>(
  onSocket: (socket: Socket) => void,
  work: () => Promise<Result>,
): Promise<Result> {
  const inside = new AsyncLocalStorage<true>();
  const listener = (event: unknown): void => {
    if (inside.getStore()) onSocket((event as { socket: Socket }).socket);
  };
  subscribe(CHANNEL, listener);
  try {
    return await inside.run(true, work);
  } finally {
    unsubscribe(CHANNEL, listener);
    inside.disable();
  }
}
