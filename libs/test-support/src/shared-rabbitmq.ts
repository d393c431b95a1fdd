const PROBE_TIMEOUT_MS = 5000;

/** The broker that tests share. Give exchanges and queues unique names, and never stop or block it. */
export function rabbitMQUrl(): string {
  return process.env.TEST_RABBITMQ_URL ?? 'amqp://127.0.0.1:5672';
}

/** For a plain client: the oldest amqplib would ask for frames that are too small for large headers and RabbitMQ 4.2. */
export function withLargeFrames(url: string): string {
  const parsed = new URL(url);
  parsed.searchParams.set('frameMax', '131072');
  return parsed.href;
}

export async function acceptsAmqp(url: string): Promise<boolean> {
  // The driver is loaded on demand, because every test file imports this one.
  const { connect } = await import('amqplib');
  try {
    const connection = await connect(withLargeFrames(url), { timeout: PROBE_TIMEOUT_MS });
    await connection.on('error', () => undefined).close();
    return true;
  } catch {
    return false;
  }
}

/** Runs before the tests, because Jest needs to know synchronously whether to skip a suite. */
export async function probeSharedRabbitMQ(): Promise<void> {
  process.env.TEST_RABBITMQ_REACHABLE = String(await acceptsAmqp(rabbitMQUrl()));
}

export function hasSharedRabbitMQ(): boolean {
  return process.env.TEST_RABBITMQ_REACHABLE === 'true';
}
