import type { MessageStore } from 'event-forge';
import type { Arrival, Queue } from '../system.js';

export interface Database {
  readonly url: string;
  drop(): Promise<unknown>;
}

export interface Server {
  /** Its version, and the settings that bear on the figures. */
  readonly description: string;
  create(): Promise<Database>;
  /** Copies a database, if the server can. That is quicker than writing a backlog again. */
  readonly copy?: (original: Database) => Promise<Database>;
  stop(): Promise<void>;
}

export type BoxKind = 'outbox' | 'inbox';

export interface Store {
  start(): Promise<Server>;
  /** `keyed` says whether the messages will have keys, whose order must be kept. */
  open(system: string, url: string, keyed: boolean, arrival?: Arrival): Promise<Queue>;
  /** A repository on a pool of its own, for a workload that sets up its boxes itself. */
  repository(kind: BoxKind, url: string): MessageStore;
  /** Adds copies of the only message that an inbox has, if the store can do that much sooner than the API could. */
  readonly copyReceived?: (url: string, copies: number) => Promise<unknown>;
  /** Finishes the server's background writes, so that no measurement pays for the writes that set it up. */
  finishWrites?(url: string): Promise<unknown>;
}

export const listed = (settings: object): string =>
  Object.entries(settings)
    .map(([name, value]) => `${name}=${String(value)}`)
    .join(', ');
