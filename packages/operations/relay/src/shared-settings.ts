import { hostname } from 'node:os';
import type { BoxConfig, Logger, MessageStore } from '../../../core/src/index.js';
import { configFields, Loop, object, type RecordedSettings } from '../../../core/src/internal.js';
import type { BoxInfo, Replica } from '../../admin/src/index.js';
import { describeBox } from '../../admin/src/internal.js';

const CHECK_EVERY_MS = 60_000;

const isOtherProcess = ({ host, pid }: Replica): boolean => host !== hostname() || pid !== process.pid;

/** The settings that affect every message of a box, no matter which process applies them. */
function shared({ retention, deadLettersHoldKey, maxRetries }: RecordedSettings): [string, string][] {
  return [
    ['retention.historySeconds', String(retention.historySeconds)],
    ['retention.deadLettersSeconds', String(retention.deadLettersSeconds)],
    ['deadLettersHoldKey', String(deadLettersHoldKey)],
    ['maxRetries', String(maxRetries)],
  ];
}

/** The longer of two retention periods, in milliseconds. Null means forever. */
const longerRetention = (ms: number | null, seconds: number | null = 0): number | null =>
  ms === null || seconds === null ? null : Math.max(ms, seconds * 1000);

function differences(ours: RecordedSettings, theirs: RecordedSettings): string {
  const others = new Map(shared(theirs));
  const differing = shared(ours).filter(([name, value]) => others.get(name) !== value);
  return differing
    .map(([name, value]) => `${name} is ${value} here and ${others.get(name) ?? 'unset'} there`)
    .join('; ');
}

/**
 * Keeps the relay's outboxes in line with the app that shares them, so that the relay does not, for example, sweep
 * history that the app wants to keep. It adopts the settings that the app has recorded, and warns of differences.
 */
export class SharedSettings {
  private readonly followed = new Map<string, RecordedSettings>();
  private warned = new Set<string>();
  /** Reads the heartbeats once a minute, to notice an app that starts later or restarts with other settings. */
  readonly watch = new Loop({
    step: (): Promise<number> => this.compare().then(() => CHECK_EVERY_MS),
    // An outage of the store is already reported by the outboxes' claims.
    onError: (): void => undefined,
  });

  constructor(
    private readonly store: MessageStore,
    private readonly logger: Logger,
  ) {}

  /** Completes the file's config for a box with the settings that the box's other replicas have recorded. */
  async follow(box: string, given: BoxConfig): Promise<BoxConfig> {
    const recorded = (await this.boxes()).get(box)?.settings;
    const { maxRetries, deadLettersHoldKey, retention } = recorded ?? {};
    const config = { maxRetries, deadLettersHoldKey, ...given, retention: { ...retention, ...given.retention } };
    const settings = object(configFields('outbox'))(config, box);
    this.followed.set(box, settings);
    const summary = shared(settings)
      .map((pair) => pair.join(' '))
      .join(', ');
    if (recorded) {
      const overridden = differences(settings, recorded);
      this.logger.log(`${box} has ${summary}. What the file leaves out is as the store recorded it.`);
      if (overridden) this.logger.warn(`${box}: the file overrides what the store recorded: ${overridden}.`);
    } else {
      const level = given.retention ? 'log' : 'warn';
      this.logger[level](
        `${box} has ${summary}. A write-only app records no settings: if its own differ, copy them to the file.`,
      );
    }
    return config;
  }

  /**
   * The store, with a `sweep` that keeps at least what other replicas keep. It reads their retention before every
   * sweep, because the app may have raised it.
   */
  storeWithSafeSweep(): MessageStore {
    const sweep: MessageStore['sweep'] = async (box, request) => {
      const theirs = (await this.boxes()).get(box.box)?.settings?.retention;
      return this.store.sweep(box, {
        ...request,
        historyMs: longerRetention(request.historyMs, theirs?.historySeconds),
        deadLettersMs: longerRetention(request.deadLettersMs, theirs?.deadLettersSeconds),
      });
    };
    return new Proxy(this.store, {
      get(store, name): unknown {
        const member: unknown = name === 'sweep' ? sweep : Reflect.get(store, name);
        return typeof member === 'function' ? member.bind(store) : member;
      },
    });
  }

  /**
   * The store's boxes, with only the other live replicas. If this process counted, a reload would adopt the settings of
   * the config that it replaces.
   */
  private async boxes(): Promise<Map<string, BoxInfo>> {
    const infos = (await this.store.boxes()).map((stored) => {
      const others = describeBox(stored).replicas.filter((replica) => replica.live && isOtherProcess(replica));
      return describeBox({
        ...stored,
        reports: stored.reports.filter(({ replica }) => others.some(({ id }) => id === replica)),
      });
    });
    return new Map(infos.map((info) => [info.box, info]));
  }

  private async compare(): Promise<void> {
    if (this.followed.size === 0) return;
    const infos = await this.boxes();
    const warnings = [...this.followed].flatMap(([box, settings]) =>
      (infos.get(box)?.replicas ?? []).flatMap(({ host, pid, settings: theirs }) => {
        const found = differences(settings, theirs);
        return found
          ? [`${box} has other settings on ${host} (pid ${pid}): ${found}. Make them agree, and reload.`]
          : [];
      }),
    );
    for (const warning of warnings) if (!this.warned.has(warning)) this.logger.warn(warning);
    this.warned = new Set(warnings);
  }
}
