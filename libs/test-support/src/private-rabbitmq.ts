import { writeFile } from 'node:fs/promises';
import { delimiter, dirname, join } from 'node:path';
import { freePort, ScratchFolder, ServerProcess } from '../../local-server/src/index.js';
import { findServer } from './find-server.js';
import { acceptsAmqp } from './shared-rabbitmq.js';

export interface PrivateRabbitMQ {
  readonly url: string;
  readonly port: number;
  /** Shuts down cleanly and keeps the data. */
  halt(): Promise<void>;
  /** Ends the broker with SIGKILL and keeps the data. */
  kill(): Promise<void>;
  /** Starts again on the same port and data, after a halt if the broker is running. */
  restart(): Promise<void>;
  /** Makes the broker block every connection that publishes. */
  raiseMemoryAlarm(): Promise<void>;
  clearMemoryAlarm(): Promise<void>;
  /** The names of what exists now, sorted. A channel's name includes its connection's. */
  list(what: 'channels' | 'queues'): Promise<string[]>;
  /** Ends the broker and deletes its data. */
  stop(): Promise<void>;
}

type Settings = Record<string, string | number>;

interface Ports {
  amqp: number;
  distribution: number;
  epmd: number;
}

export function findRabbitMQScripts(): string | undefined {
  // Debian's commands on the PATH are wrappers for the system's own node.
  const script = findServer('rabbitmq-server', ['/usr/lib/rabbitmq/bin']);
  return script && dirname(script);
}

/**
 * Starts a broker that a test may break, with `settings` in its rabbitmq.conf. A start takes several seconds, so
 * allow the hook or test two minutes.
 */
export async function startRabbitMQ(settings: Settings = {}): Promise<PrivateRabbitMQ> {
  const scripts = findRabbitMQScripts();
  if (scripts === undefined) throw new Error('rabbitmq-server is not installed');
  const ports = { amqp: await freePort(), distribution: await freePort(), epmd: await freePort() };
  const broker = new Broker(await ScratchFolder.create('rabbitmq'), scripts, ports);
  try {
    broker.startPortMapper();
    await broker.initialise(settings);
    await broker.restart();
    return broker;
  } catch (error) {
    await broker.stop();
    throw error;
  }
}

/** One node. The nodes of a cluster share a port mapper and a cookie. */
export class Broker implements PrivateRabbitMQ {
  readonly name: string;
  readonly port: number;
  readonly url: string;
  private readonly env: NodeJS.ProcessEnv;
  private epmd: ServerProcess | undefined;
  private server: ServerProcess | undefined;

  constructor(
    private readonly folder: ScratchFolder,
    private readonly scripts: string,
    ports: Ports,
  ) {
    this.port = ports.amqp;
    this.url = `amqp://127.0.0.1:${ports.amqp}`;
    this.name = `test-${ports.amqp}@localhost`;
    this.env = { ...isolatedEnvironment(folder.path, scripts, ports), RABBITMQ_NODENAME: this.name };
  }

  async initialise(settings: Settings, cookie?: string): Promise<void> {
    const entries = Object.entries({ ...settings, 'listeners.tcp.local': `127.0.0.1:${this.port}` });
    const lines = entries.map(([name, value]) => `${name} = ${value}\n`);
    await writeFile(join(this.folder.path, 'rabbitmq.conf'), lines.join(''));
    if (cookie !== undefined) await writeFile(join(this.folder.path, '.erlang.cookie'), cookie, { mode: 0o400 });
  }

  startPortMapper(): void {
    // Left to Erlang, the port mapper would start as a daemon and stay behind.
    this.epmd = new ServerProcess(this.folder, 'epmd', [], { env: this.env });
  }

  async restart(): Promise<void> {
    await this.halt();
    this.server = this.run('rabbitmq-server', []);
    await this.server.ready(() => acceptsAmqp(this.url));
  }

  async halt(): Promise<void> {
    await this.server?.end('SIGTERM');
  }

  async kill(): Promise<void> {
    await this.server?.end('SIGKILL');
  }

  async raiseMemoryAlarm(): Promise<void> {
    await this.control('set_vm_memory_high_watermark', '0');
  }

  async clearMemoryAlarm(): Promise<void> {
    await this.control('set_vm_memory_high_watermark', '0.4');
  }

  async list(what: 'channels' | 'queues'): Promise<string[]> {
    const names = await this.control(`list_${what}`, '--silent', 'name');
    return names.split('\n').filter(Boolean).sort();
  }

  /** Runs `rabbitmqctl` on this node, and resolves to its output. */
  control(...args: string[]): Promise<string> {
    return this.run('rabbitmqctl', args).succeeded();
  }

  async stop(): Promise<void> {
    await this.kill();
    await this.epmd?.end('SIGKILL');
    await this.folder.remove();
  }

  private run(script: string, args: string[]): ServerProcess {
    return new ServerProcess(this.folder, join(this.scripts, script), args, { env: this.env });
  }
}

/** Shares no file, port or name with any other node on the machine, and listens on loopback only. */
function isolatedEnvironment(folder: string, scripts: string, ports: Ports): NodeJS.ProcessEnv {
  return {
    // A build that brings its own Erlang has it beside the scripts.
    PATH: `${scripts}${delimiter}${process.env.PATH ?? ''}`,
    HOME: folder,
    LANG: 'C.UTF-8',
    ERL_EPMD_ADDRESS: '127.0.0.1',
    ERL_EPMD_PORT: String(ports.epmd),
    // Idle schedulers would otherwise spin, in rabbitmqctl too, and starve the tests on a small machine.
    ERL_FLAGS: '+sbwt none +sbwtdcpu none +sbwtdio none -kernel inet_dist_use_interface {127,0,0,1}',
    RABBITMQ_DIST_PORT: String(ports.distribution),
    RABBITMQ_CONF_ENV_FILE: join(folder, 'rabbitmq-env.conf'),
    RABBITMQ_CONFIG_FILE: join(folder, 'rabbitmq.conf'),
    RABBITMQ_CONFIG_FILES: join(folder, 'conf.d'),
    RABBITMQ_ADVANCED_CONFIG_FILE: join(folder, 'advanced.config'),
    RABBITMQ_ENABLED_PLUGINS_FILE: join(folder, 'enabled_plugins'),
    RABBITMQ_MNESIA_BASE: join(folder, 'data'),
    RABBITMQ_LOG_BASE: join(folder, 'log'),
  };
}
