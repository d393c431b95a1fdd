import { randomUUID } from 'node:crypto';
import type { Logger } from '../../../core/src/index.js';
import { Alarm, errorLine, Loop } from '../../../core/src/internal.js';

/** The shortest time between two sends. The first send after a quiet period does not wait for it. */
const MIN_SEND_INTERVAL_MS = 40;
/** How long a send is delayed, so that this process can claim its own new messages before other replicas try. */
const LOCAL_HEAD_START_MS = 5;
const LISTEN_AGAIN_MS = 10_000;

/**
 * How a store's announcements reach other processes, such as PostgreSQL's NOTIFY. A channel calls the announcer's
 * `onMessage` for each text that it receives, and `onDisconnect` when its connection ends.
 */
export interface AnnouncementChannel {
  /** The name of the command that listens, such as `LISTEN`, for log lines. */
  readonly name: string;
  /** Sends announcements. Each text is a box's name and the sender's id, separated by a space. */
  send(texts: readonly string[]): Promise<unknown>;
  /** Starts listening. It is called again at intervals, which detects a dead connection. */
  listen(): Promise<unknown>;
  stopListening?(): void;
  logger(): Logger;
}

/**
 * Tells the watchers of a box that it has new messages, so that they need not wait for their next poll. Without a
 * channel it reaches only this process. An announcement may be lost without harm, because polling finds the messages.
 */
export class Announcer {
  private readonly sender = randomUUID();
  private readonly watchers = new Set<{ readonly box: string; readonly listener: () => void }>();
  private readonly unsent = new Set<string>();
  private readonly pause = new Alarm();
  private closing = false;
  private sending: Promise<void> | undefined;
  /**
   * How often listening was interrupted. A flag would not do, because an interruption can be reported before the
   * `listen` call that it affects has resolved.
   */
  private losses = 0;
  private lossesAtLastListen = -1;
  private readonly listening: Loop | undefined;

  constructor(private readonly channel?: AnnouncementChannel) {
    this.listening =
      channel &&
      new Loop({
        step: (): Promise<number> => this.listen(channel),
        onError: (error, failures): void => {
          this.losses++;
          if (failures > 1) return;
          channel
            .logger()
            .warn(`${channel.name} failed, so other replicas' writes wait for a poll: ${errorLine(error)}`);
        },
      });
  }

  announce(box: string): void {
    this.wake(box);
    if (!this.channel) return;
    this.unsent.add(box);
    this.sending ??= this.send(this.channel);
  }

  watch(box: string, listener: () => void): () => void {
    const watcher = { box, listener };
    this.watchers.add(watcher);
    this.listening?.start();
    return (): void => {
      this.watchers.delete(watcher);
      if (this.watchers.size === 0) this.stopListening();
    };
  }

  /** Takes an announcement from the channel. This announcer's own are ignored, since it woke its watchers already. */
  onMessage(text: string): void {
    if (!text.endsWith(this.sender)) this.wake(text.slice(0, text.lastIndexOf(' ')));
  }

  /** Takes the news that the channel's connection has ended, and listens again. */
  onDisconnect(): void {
    this.losses++;
    this.listening?.wake();
  }

  /** Stops listening, and resolves once the last announcements have been sent. */
  async close(): Promise<void> {
    this.watchers.clear();
    this.stopListening();
    this.closing = true;
    if (this.sending) this.pause.ring();
    await this.sending;
    this.closing = false;
  }

  private stopListening(): void {
    this.losses++;
    void this.listening?.stop();
    this.channel?.stopListening?.();
  }

  private wake(box?: string): void {
    for (const watcher of this.watchers) if (box === undefined || watcher.box === box) watcher.listener();
  }

  private async listen(channel: AnnouncementChannel): Promise<number> {
    const { losses } = this;
    await channel.listen();
    // Announcements that were sent during an interruption are lost, so wake every watcher.
    if (losses !== this.lossesAtLastListen) this.wake();
    this.lossesAtLastListen = losses;
    return LISTEN_AGAIN_MS;
  }

  private async send(channel: AnnouncementChannel): Promise<void> {
    do {
      if (this.watchers.size > 0) await this.pause.sleep(LOCAL_HEAD_START_MS);
      const texts = [...this.unsent].map((box) => `${box} ${this.sender}`);
      this.unsent.clear();
      await channel.send(texts).catch(() => undefined);
      if (!this.closing) await this.pause.sleep(MIN_SEND_INTERVAL_MS);
    } while (this.unsent.size > 0);
    this.sending = undefined;
  }
}
