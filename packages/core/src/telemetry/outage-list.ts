import { outageReason } from './outage-reason.js';
import type { ReportedOutage } from './replica-report.js';

/** How long the last outage of the store is still reported. While it lasts, reports seldom get through. */
const KEEP_ENDED_MS = 900_000;

type About = Pick<ReportedOutage, 'subject' | 'name'>;

interface Entry extends About {
  readonly beganAt: number;
  readonly failedAt: number;
  readonly endedAt?: number;
  readonly error: unknown;
}

/** The outages of one box in this replica, each with its start and its latest error, for the heartbeat to report. */
export class OutageList {
  /** Called when an outage begins or ends. */
  onChange: (() => void) | undefined;
  /** By whatever watches the subject. One subject can have several, as a destination does for its routes. */
  private readonly open = new Map<object, Entry>();
  private lastOfStore: Entry | undefined;

  /** Begins the watcher's outage, or gives the one that it has a newer error. */
  failed(watcher: object, about: About, error: unknown, since = performance.now()): void {
    const known = this.open.get(watcher);
    this.open.set(watcher, { ...about, error, beganAt: known?.beganAt ?? since, failedAt: performance.now() });
    if (!known && about.subject !== 'store') this.onChange?.();
  }

  ended(watcher: object): void {
    const entry = this.open.get(watcher);
    if (!entry) return;
    this.open.delete(watcher);
    if (entry.subject === 'store') this.lastOfStore = { ...entry, endedAt: performance.now() };
    this.onChange?.();
  }

  report(): ReportedOutage[] {
    const now = performance.now();
    const ago = (at: number): number => Math.round(now - at);
    if (ago(this.lastOfStore?.endedAt ?? now) > KEEP_ENDED_MS) this.lastOfStore = undefined;
    return [...this.open.values(), ...(this.lastOfStore ? [this.lastOfStore] : [])].map((entry) => ({
      subject: entry.subject,
      name: entry.name,
      error: entry.error === undefined ? null : outageReason(entry.error),
      beganMsAgo: ago(entry.beganAt),
      failedMsAgo: ago(entry.failedAt),
      ...(entry.endedAt !== undefined && { endedMsAgo: ago(entry.endedAt) }),
    }));
  }
}
