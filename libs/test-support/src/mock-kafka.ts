import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ScratchFolder, ServerProcess } from '../../local-server/src/index.js';
import { findServer } from './find-server.js';

/**
 * The mock's listen queue holds five connections. The kernel drops a further one, and the client's side tries again
 * after a second, which is just when kafkajs gives up by default.
 */
const CONNECTION_TIMEOUT_MS = 20_000;

export interface MockKafka {
  /** As `127.0.0.1:port`. The broker advertises this address, so a proxy needs the client's socket factory. */
  readonly broker: string;
  /** What every kafkajs client of the mock starts from. */
  readonly clientConfig: { brokers: string[]; connectionTimeout: number };
  /** Freezes the mock, or lets it go on. */
  signal(signal: 'SIGSTOP' | 'SIGCONT'): void;
  stop(): Promise<void>;
}

export function findKcat(): string | undefined {
  return findServer('kcat');
}

/** Starts librdkafka's mock cluster, with one broker on loopback. Any topic that is named exists, with 4 partitions. */
export async function startMockKafka(): Promise<MockKafka> {
  const program = findKcat();
  if (program === undefined) throw new Error('kcat is not installed');
  const folder = await ScratchFolder.create('kafka');
  const address = (): string | undefined =>
    /127\.0\.0\.1:\d+/.exec(readFileSync(join(folder.path, 'kcat.log'), 'utf8'))?.[0];
  try {
    // The cluster lives as long as a client does. kcat insists on a broker list, which the mock replaces.
    const args = ['-C', '-t', 'idle', '-b', 'localhost:1', '-X', 'test.mock.num.brokers=1'];
    const server = new ServerProcess(folder, program, args, { env: {} });
    await server.ready(() => Promise.resolve(address() !== undefined));
    const broker = address() ?? '';
    return {
      broker,
      clientConfig: { brokers: [broker], connectionTimeout: CONNECTION_TIMEOUT_MS },
      signal(signal): void {
        if (server.pid !== undefined) process.kill(server.pid, signal);
      },
      stop: (): Promise<void> => folder.remove(),
    };
  } catch (error) {
    await folder.remove();
    throw error;
  }
}
