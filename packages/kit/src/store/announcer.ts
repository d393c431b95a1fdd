import { randomUUID } from 'node:crypto';
import type { Logger } from '../../../core/src/index.js';
import { Alarm, errorLine, Loop } from '../../../core/src/internal.js';

/** The least time between two rounds of announcements. The first after a quiet spell goes at once. */
const MIN_SEND_INTERVAL_MS = 40;
/** The lead that a claim in this process, woken by the same commit, gets over the other replicas. */
const LOCAL_HEAD_START_MS = 5;
const LISTEN_AGAIN_MS = 10_000;

/** How a store's announcements reach other processes. It passes what it gets to `heard` and `lost`. */
export interface AnnouncementChannel {
  /** The command that listens, for the log. */
  readonly name: string;
  /** Each text is a box and its sender, with a space between. */
  send(texts: readonly string[]): Promise<unknown>;
  /** It is repeated, which is what finds a dead connection. */
  listen(): Promise<unknown>;
  stopListening?(): void;
  logger(): Logger;
}

/** Tells a box's watchers of new work; without a channel, only those here. Any of this may fail: polling is correct. */
export class Announcer {
  private readonly sender = randomUUID();
  private readonly watchers = new Set<{ readonly box: string; readonly listener: () => void }>();
  private readonly unsent = new Set<string>();
  private readonly pause = new Alarm();
  private closing = false;
  private sending: Promise<void> | undefined;
  /** Counted rather than flagged: a loss can be reported before the `listen` that it ended has resolved. */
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

  heard(text: string): void {
    if (!text.endsWith(this.sender)) this.wake(text.slice(0, text.lastIndexOf(' ')));
  }

  lost(): void {
    this.losses++;
    this.listening?.wake();
  }

  /** Stops listening; resolves once the last announcements have gone out. */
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
    // What was announced while nobody listened is gone.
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
