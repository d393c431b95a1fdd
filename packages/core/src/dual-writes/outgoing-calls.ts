import { channel, subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { ClientRequest } from 'node:http';
import { isTracingSuppressed } from '../support/tracers.js';
import { findCallers } from './stack.js';

const PUBLISH_CHANNEL = 'event-forge:publish';
const publishes = channel(PUBLISH_CHANNEL);

/** Database drivers that can speak HTTP, and Event Forge, whose publishers have signalled already. */
const IGNORED_PACKAGES = /^(@(prisma|libsql|neondatabase|planetscale)\/.+|mongodb|event-forge)$/;

/** Headers that mark dd-trace's own requests. */
const DATADOG_HEADERS = ['datadog-meta-lang', 'dd-telemetry-api-version'];

/** A call that leaves the process. */
export interface OutgoingCall {
  /** Undefined for the call of a publisher. The rest of the URL is left out, because it may hold a secret. */
  readonly http: { readonly method: string; readonly origin: string } | undefined;
  /** The app's lines that led to the call, innermost first. It is empty if none of them is on the stack. */
  readonly lines: readonly string[];
}

/**
 * Is called in the caller's async context. `inspect` is slow, and returns undefined for a call that is not the app's
 * own.
 */
export type CallListener = (inspect: () => OutgoingCall | undefined) => void;

/** Each publisher that sends outside the process calls this before it awaits anything. */
export function signalPublish(): void {
  if (publishes.hasSubscribers) publishes.publish(undefined);
}

function inspectHttp(method: string, url: string, needsCaller: boolean): OutgoingCall | undefined {
  if (isTracingSuppressed()) return undefined;
  const { lines, maker } = findCallers();
  if (maker === undefined ? needsCaller : IGNORED_PACKAGES.test(maker)) return undefined;
  return { http: { method, origin: URL.canParse(url) ? new URL(url).origin : 'an unknown origin' }, lines };
}

function inspectNodeRequest(request: ClientRequest): OutgoingCall | undefined {
  if (DATADOG_HEADERS.some((name) => request.hasHeader(name))) return undefined;
  // Only the header has the port.
  return inspectHttp(
    request.method,
    `${request.protocol}//${String(request.getHeader('host') ?? request.host)}`,
    false,
  );
}

/** Tells `listener` of each outgoing call, until the returned function is called. `listener` must not throw. */
export function subscribeToCalls(listener: CallListener): () => void {
  const seen = new WeakSet<ClientRequest>();
  const onNodeRequest = (message: unknown): void => {
    const { request } = message as { request: ClientRequest };
    if (seen.has(request)) return;
    seen.add(request);
    listener(() => inspectNodeRequest(request));
  };
  const subscribers = Object.entries({
    // Node 20 lacks `created`. It publishes `start` in the caller's context too, but usually on a later tick.
    'http.client.request.created': onNodeRequest,
    'http.client.request.start': onNodeRequest,
    // A request that has waited in a pool's queue is created in the context of some other request. It can be told by
    // having no caller on the stack.
    'undici:request:create': (message: unknown): void => {
      listener(() => {
        const { method, origin } = (message as { request: { method: string; origin: string | URL } }).request;
        return inspectHttp(method, String(origin), true);
      });
    },
    [PUBLISH_CHANNEL]: (): void => {
      listener(() => ({ http: undefined, lines: findCallers().lines }));
    },
  });
  for (const [name, subscriber] of subscribers) subscribe(name, subscriber);
  return () => {
    for (const [name, subscriber] of subscribers) unsubscribe(name, subscriber);
  };
}
