import type { Changes, Json, MessageSummary, Reads } from '../src/wire.js';

export type Answer<Name extends keyof Reads> = Json<Reads[Name]>;
export type Box = Answer<'overview'>['boxes'][number];
export type Destination = Box['destinations'][number];
export type Message = Json<MessageSummary>;
export type Query = Readonly<Record<string, string | undefined>>;

const READ_TIMEOUT_MS = 15_000;

/** A request that failed, in words for the operator. */
export class Failure extends Error {
  constructor(
    readonly title: string,
    detail: string,
  ) {
    super(detail);
  }
}

export const failureOf = (error: unknown): Failure =>
  error instanceof Failure ? error : new Failure('Something went wrong.', String(error));

export function queryString(query: Query): string {
  const entries = Object.entries(query).filter((entry): entry is [string, string] => entry[1] !== undefined);
  return entries.length > 0 ? `?${new URLSearchParams(entries).toString()}` : '';
}

async function call(name: string, query: Query, init: RequestInit): Promise<unknown> {
  const url = `${location.origin}${location.pathname.replace(/\/?$/, '/api/')}${name}${queryString(query)}`;
  const headers = { 'x-event-forge': 'dashboard' };
  const response = await fetch(url, { ...init, headers, redirect: 'manual' }).catch(() => {
    throw new Failure('The app is not answering.', '');
  });
  const body = (await response.json().catch(() => undefined)) as { message?: unknown } | undefined;
  if (response.ok && body) return body;
  const detail = typeof body?.message === 'string' ? body.message : `HTTP ${response.status}.`;
  if (response.type === 'opaqueredirect' || response.status === 401) {
    throw new Failure('You are signed out.', 'Reload the page to sign in.');
  }
  if (response.status === 503 && body) throw new Failure('The store is away.', detail);
  throw new Failure(response.status === 404 ? 'Not found.' : 'The request was refused.', detail);
}

export function read<Name extends keyof Reads>(name: Name, query: Query = {}): Promise<Answer<Name>> {
  const signal = name === 'count' ? null : AbortSignal.timeout(READ_TIMEOUT_MS);
  return call(name, query, { signal }) as Promise<Answer<Name>>;
}

export function change<Name extends keyof Changes>(name: Name, query: Query): Promise<Changes[Name]> {
  return call(name, query, { method: 'POST' }) as Promise<Changes[Name]>;
}
