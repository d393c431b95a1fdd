import { InboxService, OutboxService } from '../../../core/src/index.js';
import { configFields } from '../../../core/src/internal.js';
import { checkBox } from '../../../nest/health/src/internal.js';
import { awaitConnection } from './await-connection.js';
import { nameOf } from './config/pipelines.js';
import { debugLog } from './debug-log.js';
import type { HttpResponse, Listeners, Route } from './listeners.js';
import type { RelayLogger } from './log.js';
import type { Metrics } from './metrics.js';
import type { BuiltPipeline, Plan } from './plan.js';
import { SharedSettings } from './shared-settings.js';
import type { StoreConnection } from './stores/driver.js';

/** What lasts for the whole process, and so is shared by the old and the new deployment during a reload. */
export interface RelayContext {
  readonly listeners: Listeners;
  readonly metrics: Metrics;
  /** Aborts when the relay is told to stop. */
  readonly stopped: AbortSignal;
}

/** Answers a liveness probe. It leaves the store out, because a restart does not end an outage. */
const alive = (): Promise<HttpResponse> => Promise.resolve({ status: 200, body: { status: 'up' } });

/**
 * One version of the config file, running: its store, boxes and HTTP routes. During a reload the old and the new
 * deployment both run, and share the boxes as any two replicas do.
 */
export class Deployment {
  private readonly inboxes: InboxService[] = [];
  private readonly outboxes: OutboxService[] = [];
  private readonly routes: Route[] = [];
  private readonly settings: SharedSettings;
  /** The deployment that this one is replacing. `/health` reports on it until this one is running. */
  private previous: Deployment | undefined;
  private storeIsOpen = false;
  private state: 'starting' | 'running' | 'draining' = 'starting';

  constructor(
    readonly plan: Plan,
    readonly logger: RelayLogger,
    private readonly connection: StoreConnection,
    private readonly context: RelayContext,
  ) {
    this.settings = new SharedSettings(connection.store, logger);
  }

  /**
   * Starts the boxes. No message is claimed until every step that can fail has succeeded, which includes connecting the
   * pipelines in `mustConnect`. If it rejects, call `close`.
   */
  async start(mustConnect: readonly BuiltPipeline[], previous?: Deployment): Promise<void> {
    const { logger } = this;
    const connected = (pipelines: BuiltPipeline[]): Promise<unknown> =>
      Promise.all(pipelines.map((built) => awaitConnection(built, logger, this.context.stopped)));
    await this.connection.store.open(logger);
    this.storeIsOpen = true;
    for (const box of this.plan.boxes) await this.addBox(box);
    for (const box of [...this.inboxes, ...this.outboxes]) await box.open();
    await connected(mustConnect.filter(({ publisher }) => publisher));
    this.previous = previous;
    await this.serve();
    for (const inbox of this.inboxes) await inbox.startPolling();
    await connected(mustConnect.filter(({ consumer }) => consumer));
    for (const outbox of this.outboxes) await outbox.startPolling();
    this.settings.watch.start();
    this.state = 'running';
    this.previous = undefined;
  }

  /** Waits for running attempts and closes everything. `/health` and `/metrics` answer until the boxes have drained. */
  async close(): Promise<void> {
    this.state = 'draining';
    void this.settings.watch.stop();
    await Promise.all([...this.inboxes, ...this.outboxes].map((box) => box.close()));
    await Promise.all([this.plan.close(), ...this.routes.map((route) => route.close())]);
    if (this.storeIsOpen) await this.connection.store.close();
    await this.connection.close();
  }

  private async addBox({ declared: { box, kind, policies }, config }: Plan['boxes'][number]): Promise<void> {
    const pipelines = this.plan.pipelines.filter(({ pipeline }) => pipeline.box === box);
    const { log, drainTimeoutMs } = this.plan.daemon;
    const debug = log.level === 'debug' ? debugLog((line) => this.logger.debug(line)) : undefined;
    const options = {
      name: nameOf(box),
      repository: this.settings.storeWithSafeSweep(),
      logger: this.logger,
      drainTimeoutMs,
      telemetry: [this.context.metrics.telemetry, debug].filter((one) => one !== undefined),
    };
    if (kind === 'inbox') {
      // The inbox belongs to the app. A write-only service neither sweeps it nor records settings for it.
      const consumers = pipelines.flatMap(({ consumer }) => consumer ?? []);
      this.inboxes.push(new InboxService({ ...options, consumers, config: { ...config, writeOnly: true } }));
      const { duplicatesSeconds } = configFields(kind).retention(config.retention, box);
      this.logger.log(`${box} has retention.duplicatesSeconds ${duplicatesSeconds} for what this relay stores.`);
    } else {
      const destinations = Object.fromEntries(
        pipelines.flatMap(({ pipeline: { destination }, publisher }) =>
          publisher ? [[destination, { ...policies.get(destination), publisher }]] : [],
        ),
      );
      this.outboxes.push(
        new OutboxService({ ...options, destinations, config: await this.settings.follow(box, config) }),
      );
    }
  }

  private async serve(): Promise<void> {
    const { http } = this.plan.daemon;
    if (!http) return;
    const { listeners, metrics } = this.context;
    const health = (): Promise<HttpResponse> => (this.previous ?? this).health();
    for (const [path, answer] of [
      ['/health', health],
      ['/health/live', alive],
      ['/metrics', metrics.scrape],
    ] as const) {
      if (!answer) continue;
      const route = listeners.route(http.host, http.port, path);
      this.routes.push(route);
      await route.open(['GET', 'HEAD'], this.logger, answer);
    }
    if (metrics.missing) this.logger.warn(`/metrics is off. ${metrics.missing}`);
  }

  private async health(): Promise<HttpResponse> {
    if (this.state !== 'running') return { status: 503, body: { status: this.state } };
    const checks = [...this.outboxes, ...this.inboxes].map((box) =>
      checkBox(`${box.kind}:${box.name}`, undefined, () => box),
    );
    const boxes = (await Promise.all(checks)).flatMap((result) => Object.entries(result));
    const isUp = boxes.every(([, { status }]) => status === 'up');
    return { status: isUp ? 200 : 503, body: { status: isUp ? 'up' : 'down', boxes: Object.fromEntries(boxes) } };
  }
}
