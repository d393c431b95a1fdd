import type { IncomingHttpHeaders } from 'node:http';
import { HttpException } from '@nestjs/common';
import { InvalidInputError } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';
import { SECURITY_HEADERS, type Content } from './page.js';
import type { Query } from './queries.js';
import { refuseCrossSite } from './same-origin.js';

/** What the requests of Express and Fastify have in common. */
export interface Request {
  readonly url: string;
  readonly headers: IncomingHttpHeaders;
  readonly params: Readonly<Partial<Record<string, string>>>;
}

/** What their responses have in common. */
export interface Response {
  status(code: number): unknown;
  header(name: string, value: string): unknown;
  send(body: string): unknown;
}

export const json = (value: unknown): Content => ({ type: 'application/json', body: JSON.stringify(value) });

export function send(response: Response, status: number, { type, body }: Content): void {
  for (const [name, value] of Object.entries(SECURITY_HEADERS)) response.header(name, value);
  response.header('content-type', `${type}; charset=utf-8`);
  response.status(status);
  response.send(body);
}

function statusOf(error: unknown): number {
  if (error instanceof HttpException) return error.getStatus();
  return error instanceof InvalidInputError ? 400 : 503;
}

/** Reads and writes by hand, so that the app's parsers, pipes, interceptors and filters cannot reshape the exchange. */
export async function answer(
  request: Request,
  response: Response,
  work: (name: string, query: Query) => Promise<unknown>,
): Promise<void> {
  try {
    refuseCrossSite(request.headers);
    const query = Object.fromEntries(new URLSearchParams(/\?.*/s.exec(request.url)?.[0]));
    send(response, 200, json(await work(request.params.name ?? '', query)));
  } catch (error) {
    send(response, statusOf(error), json({ message: errorLine(error) }));
  }
}
