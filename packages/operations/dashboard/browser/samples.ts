import type { Answer, Destination } from './api.js';

const KEPT_MS = 15 * 60_000;

export interface Sample {
  readonly at: number;
  readonly destination: Destination;
}

/**
 * The recent history of each destination, for the charts. The tab collects it, because the store keeps no time series.
 */
export class Samples {
  private seen: Answer<'overview'>[] = [];

  add(overview: Answer<'overview'>): void {
    const at = Date.parse(overview.readAt);
    // The server caches answers, so the same one may come twice, or an older one may come from another replica.
    if (at <= Date.parse(this.seen.at(-1)?.readAt ?? '')) return;
    this.seen = [...this.seen.filter(({ readAt }) => Date.parse(readAt) > at - KEPT_MS), overview];
  }

  of(box: string, name: string): Sample[] {
    return this.seen.flatMap(({ readAt, boxes }) => {
      const destination = boxes.find((one) => one.box === box)?.destinations.find((one) => one.destination === name);
      return destination ? [{ at: Date.parse(readAt), destination }] : [];
    });
  }
}
