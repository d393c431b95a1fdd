import { Gauge, type Registry } from 'prom-client';
import type { PollingStatus } from '../../../core/src/index.js';
import type { WatchedBox } from '../../../core/src/internal.js';
import { StoreReader, type ScrapeLimits, type StoreReading } from './store-reader.js';

export const STORE_UP = 'event_forge_store_up';

interface State {
  readonly status: PollingStatus;
  /**
   * Undefined while the store is unavailable. Its series are then left out, since a stale or zero backlog would
   * mislead.
   */
  readonly store: StoreReading | undefined;
}

interface Definition {
  readonly help: string;
  readonly label?: string;
  /** One value, or a value for each value of `label`. */
  read(state: State): number | Iterable<readonly [string, number]> | undefined;
}

const flagged = (names: readonly string[]): [string, number][] => names.map((name) => [name, 1]);

const GAUGES: Readonly<Record<string, Definition>> = {
  [STORE_UP]: { help: 'Whether the store answered this scrape in time.', read: ({ store }) => (store ? 1 : 0) },
  event_forge_backlog: {
    help: 'Messages in the box, across replicas. Counting may stop at a cap.',
    label: 'state',
    read: ({ store }) =>
      store &&
      Object.entries({
        pending: store.pending,
        scheduled: store.scheduled,
        retrying: store.retrying,
        in_flight: store.inFlight,
      }),
  },
  event_forge_dead_letters: { help: 'Dead letters in the box, across replicas.', read: ({ store }) => store?.dead },
  event_forge_lag_seconds: {
    help: 'How long the longest-waiting message has been due.',
    read: ({ store }) => store?.oldestPendingSeconds,
  },
  event_forge_paused: {
    help: '1 for each paused destination; * is the whole box.',
    label: 'destination',
    read: ({ store }) => store && flagged(store.paused),
  },
  event_forge_polling: {
    help: 'Whether this replica polls. A write-only replica has no such series.',
    read: ({ status }) => (status.writeOnly ? undefined : Number(status.polling)),
  },
  event_forge_last_poll_timestamp_seconds: {
    help: 'When the store last answered a claim of this replica.',
    read: ({ status }) => (status.lastPollAt ? status.lastPollAt.getTime() / 1000 : undefined),
  },
  event_forge_stalled_seconds: {
    help: 'How long a claim or settle of this replica has gone unanswered.',
    read: ({ status }) => status.stalledMs / 1000,
  },
  event_forge_unavailable: {
    help: '1 for each destination, handler or consumer that is waiting out an outage.',
    label: 'name',
    read: ({ status }) => flagged(status.unavailable),
  },
};

/** The gauges, which read the current state of each box at every scrape. */
export class StateMetrics {
  private readonly readers = new Set<StoreReader>();
  private scrape: Promise<Map<WatchedBox, State>> | undefined;

  constructor(
    registry: Registry,
    private readonly limits: ScrapeLimits,
  ) {
    for (const [name, definition] of Object.entries(GAUGES)) {
      const { help, label } = definition;
      const gauge: Gauge = new Gauge({
        name,
        help,
        labelNames: label ? ['kind', 'box', label] : ['kind', 'box'],
        registers: [registry],
        collect: (): Promise<void> => this.fill(gauge, definition),
      });
    }
  }

  watch(box: WatchedBox): void {
    const reader = new StoreReader(box, this.limits);
    this.readers.add(reader);
    box.events$.subscribe({ complete: () => this.readers.delete(reader) });
  }

  private async fill(gauge: Gauge, definition: Definition): Promise<void> {
    const states = await (this.scrape ??= this.readAll().finally(() => (this.scrape = undefined)));
    const { label = '' } = definition;
    gauge.reset();
    for (const [{ kind, name: boxName }, state] of states) {
      const box = `${kind}:${boxName}`;
      const values = definition.read(state);
      if (typeof values === 'number') gauge.set({ kind, box }, values);
      else for (const [name, value] of values ?? []) gauge.set({ kind, box, [label]: name }, value);
    }
  }

  private async readAll(): Promise<Map<WatchedBox, State>> {
    const states = new Map<WatchedBox, State>();
    const read = async (reader: StoreReader): Promise<void> => {
      const store = await reader.read();
      states.set(reader.box, { store, status: reader.box.pollingStatus() });
    };
    // A consumer's `isConnected()` may throw, which must not fail the scrape of all the app's other metrics.
    await Promise.allSettled([...this.readers].map(read));
    // While a box is being replaced, two boxes have the same name. The one that polls is set last, so its values win.
    return new Map([...states].sort(([, a], [, b]) => Number(a.status.polling) - Number(b.status.polling)));
  }
}
