import { randomUUID } from 'node:crypto';
import { connect } from 'amqplib';
import { rabbitMQUrl, runTypeScript, until, type Program } from '../../../libs/test-support/src/index.js';

export const PATIENCE = { timeoutMs: 120_000 };

export interface Shop {
  readonly program: Program;
  readonly url: string;
}

const LIBRARIES = ['@nestjs/core', '@nestjs/platform-express', '@nestjs/terminus', '@nestjs/typeorm', 'zod'];
const programs: Program[] = [];

/** Runs the demo on any free port. It gets no server from the caller's environment. */
export function runShop(env: NodeJS.ProcessEnv = {}): Program {
  const defaults = {
    PORT: '0',
    DATABASE_URL: '',
    RABBITMQ_URL: '',
    FLAKY_PAYMENT_EVERY: '',
    MAIL_MS: '0',
    SAMPLE_ORDERS: 'false',
    NO_COLOR: '1',
  };
  const program = runTypeScript('apps/shop/src/main.ts', { env: { ...defaults, ...env }, preload: LIBRARIES });
  programs.push(program);
  return program;
}

export async function openShop(env?: NodeJS.ProcessEnv): Promise<Shop> {
  const program = runShop(env);
  const line = await program.waitForLine('The shop is open at', PATIENCE);
  return { program, url: line.slice(line.indexOf('http')) };
}

export async function killShops(): Promise<void> {
  await Promise.all(programs.splice(0).map((program) => program.kill()));
}

/** A GET, or a POST if there is a body. */
export async function call({ url }: Shop, path: string, body?: unknown): Promise<{ status: number; body: any }> {
  const post = { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(url + path, body === undefined ? {} : post);
  return { status: response.status, body: await response.json() };
}

export function untilShipped(shop: Shop, id: number): Promise<any> {
  return until(async () => {
    const { body } = await call(shop, `/orders/${id}`);
    return body.status === 'shipped' && body;
  }, PATIENCE);
}

/** An exchange and a queue that no other test uses. */
export function ownTopology(): { env: NodeJS.ProcessEnv; remove: () => Promise<void> } {
  const name = `shop-test-${randomUUID()}`;
  return {
    env: { RABBITMQ_URL: rabbitMQUrl(), RABBITMQ_EXCHANGE: name, RABBITMQ_QUEUE: name },
    async remove() {
      const connection = await connect(rabbitMQUrl());
      const channel = await connection.createChannel();
      for (const queue of [name, `${name}.unreadable`]) await channel.deleteQueue(queue);
      await channel.deleteExchange(name);
      await connection.close();
    },
  };
}
