import { ConfigurationError } from '../../../core/src/index.js';
import { describeError } from '../../../core/src/internal.js';
import { amount } from '../../admin/src/internal.js';
import { changedStages } from './await-connection.js';
import { loadConfig } from './config/load-config.js';
import { connectPlan } from './connect.js';
import { Deployment, type Surroundings } from './deployment.js';
import { Listeners } from './listeners.js';
import { relayLog, type LogOutput } from './log.js';
import { loadMetrics } from './metrics.js';
import { makePlan } from './plan.js';
import type { DatabaseFlags, Overrides } from './stores/settings.js';

/** What the relay needs from the command that runs it. */
export interface RelayHost extends Overrides {
  readonly flags: DatabaseFlags & { readonly json?: boolean };
  readonly terminal: LogOutput;
}

function describe({ plan: { stages, daemon } }: Deployment): string {
  const names = stages.map(({ pipeline }) => pipeline.name).join(', ');
  const where = daemon.http ? ` /health and /metrics are on ${daemon.http.host}:${daemon.http.port}.` : '';
  return `${amount(stages.length, 'pipeline')}: ${names}.${where}`;
}

/** Runs a config file until it is stopped. Starting, reloading and stopping take turns. */
export class Relay {
  private readonly stopping = new AbortController();
  private reloadWanted = false;
  private wake = (): void => undefined;

  constructor(
    private readonly path: string,
    private readonly host: RelayHost,
  ) {}

  /** Several calls during one reload make one more. */
  readonly reload = (): void => {
    this.reloadWanted = true;
    this.wake();
  };

  readonly stop = (): void => {
    this.stopping.abort();
    this.wake();
  };

  /** Resolves once it has drained, and rejects only if the first config cannot start. */
  async run(): Promise<void> {
    const { signal: stopped } = this.stopping;
    const surroundings = { listeners: new Listeners(), metrics: await loadMetrics(), stopped };
    let current = await this.deploy(surroundings);
    current.logger.log(`Relaying ${describe(current)}`);
    while (!stopped.aborted) {
      if (this.reloadWanted) current = await this.replace(current, surroundings);
      else await new Promise<void>((resolve) => (this.wake = resolve));
    }
    current.logger.log('Draining.');
    await current.close();
    current.logger.log('Stopped.');
  }

  private async replace(old: Deployment, surroundings: Surroundings): Promise<Deployment> {
    this.reloadWanted = false;
    let next: Deployment;
    try {
      next = await this.deploy(surroundings, old);
    } catch (error) {
      surroundings.metrics.reloaded(false);
      old.logger.error(`The reload failed, and the old config keeps running. ${describeError(error).message}`);
      return old;
    }
    await old.close();
    surroundings.metrics.reloaded(true);
    next.logger.log(`Reloaded ${describe(next)}`);
    return next;
  }

  /** Leaves nothing open if it fails. */
  private async deploy(surroundings: Surroundings, previous?: Deployment): Promise<Deployment> {
    const { flags, env, terminal } = this.host;
    const { file, database } = await loadConfig(this.path, env);
    const plan = await makePlan(file, surroundings.listeners, surroundings.metrics.filtered);
    let deployment: Deployment | undefined;
    try {
      if (plan.stages.length === 0) throw new ConfigurationError(`${this.path} has no pipelines. Add one.`);
      const { log } = plan.daemon;
      const logger = relayLog(terminal, flags.json ? { ...log, format: 'json' } : log, file.variables);
      const connection = await connectPlan(plan, database, this.host);
      deployment = new Deployment(plan, logger, connection, surroundings);
      await deployment.start(previous ? changedStages(plan, previous.plan) : [], previous);
      return deployment;
    } catch (error) {
      await (deployment ?? plan).close();
      throw file.redacted(error);
    }
  }
}
