import { z } from 'zod';

export interface Settings {
  readonly port: number;
  /** Without it, the shop starts an embedded PostgreSQL. */
  readonly databaseUrl: string | undefined;
  /** Without it, messages go from the outbox to the inbox in process. */
  readonly rabbitMQ: { readonly url: string; readonly exchange: string; readonly queue: string } | undefined;
  readonly leaseSeconds: number;
  readonly flakyPaymentEvery: number;
  readonly mailMs: number;
  readonly sampleOrders: boolean;
}

const environment = z.object({
  PORT: z.coerce.number().int().min(0).max(65_535).default(3000),
  DATABASE_URL: z
    .string()
    .regex(/^postgres(ql)?:\/\//, 'Expected postgres://user:password@host/database')
    .optional(),
  RABBITMQ_URL: z
    .string()
    .regex(/^amqps?:\/\//, 'Expected amqp://user:password@host')
    .optional(),
  RABBITMQ_EXCHANGE: z.string().default('shop'),
  RABBITMQ_QUEUE: z.string().default('shop.fulfilment'),
  LEASE_SECONDS: z.coerce.number().min(1).default(30),
  FLAKY_PAYMENT_EVERY: z.coerce.number().int().min(0).default(3),
  MAIL_MS: z.coerce.number().min(0).max(10_000).default(2000),
  SAMPLE_ORDERS: z.stringbool().optional(),
});

/** An empty variable counts as unset. */
export function readSettings(variables: NodeJS.ProcessEnv): Settings {
  const given = Object.entries(variables).filter(([, value]) => value !== '');
  const { data: env, error } = environment.safeParse(Object.fromEntries(given));
  if (error) throw new Error(error.issues.map(({ path, message }) => `${path.join('.')}: ${message}.`).join(' '));
  return {
    port: env.PORT,
    databaseUrl: env.DATABASE_URL,
    rabbitMQ: env.RABBITMQ_URL
      ? { url: env.RABBITMQ_URL, exchange: env.RABBITMQ_EXCHANGE, queue: env.RABBITMQ_QUEUE }
      : undefined,
    leaseSeconds: env.LEASE_SECONDS,
    flakyPaymentEvery: env.FLAKY_PAYMENT_EVERY,
    mailMs: env.MAIL_MS,
    // A database of the user's own is filled only on request.
    sampleOrders: env.SAMPLE_ORDERS ?? !env.DATABASE_URL,
  };
}
