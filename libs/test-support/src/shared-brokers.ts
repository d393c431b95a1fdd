import { connect } from 'node:net';

const DEFAULT_PORTS = { redis: 6379, nats: 4222 };
const PROBE_TIMEOUT_MS = 5000;

export type Scheme = keyof typeof DEFAULT_PORTS;

/** The Redis or NATS that tests share. Use names of your own, and never stop, flush or reconfigure it. */
export function sharedUrl(scheme: Scheme): string {
  return process.env[`TEST_${scheme.toUpperCase()}_URL`] ?? `${scheme}://127.0.0.1:${DEFAULT_PORTS[scheme]}`;
}

/** Sends a PING to a Redis or NATS server, and resolves to whether its first reply shows that it is ready. */
export function answers(url: string): Promise<boolean> {
  const { protocol, hostname, port, password } = new URL(url);
  const socket = connect(Number(port || DEFAULT_PORTS[protocol === 'nats:' ? 'nats' : 'redis']), hostname);
  socket.setEncoding('utf8').write('PING\r\n');
  return new Promise<boolean>((resolve) => {
    socket.setTimeout(PROBE_TIMEOUT_MS, () => socket.destroy());
    socket.on('data', (words: string) => {
      resolve(/^(INFO|\+PONG)/.test(words) || (password !== '' && words.startsWith('-NOAUTH')));
    });
    socket.on('error', () => undefined);
    socket.on('close', () => {
      resolve(false);
    });
  }).finally(() => socket.destroy());
}

const flagOf = (scheme: Scheme): string => `TEST_${scheme.toUpperCase()}_REACHABLE`;

/** Runs before the tests, because Jest needs to know synchronously whether to skip a suite. */
export async function probeSharedBrokers(): Promise<void> {
  for (const scheme of ['redis', 'nats'] as const)
    process.env[flagOf(scheme)] = String(await answers(sharedUrl(scheme)));
}

export function isReachable(scheme: Scheme): boolean {
  return process.env[flagOf(scheme)] === 'true';
}
