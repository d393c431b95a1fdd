import type { Queue } from '../system.js';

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

export interface Store {
  start(): Promise<Server>;
  /** `keyed` says whether the messages will have keys, whose order must be kept. */
  open(system: string, url: string, keyed: boolean): Promise<Queue>;
  /** Finishes the server's background writes, so that no measurement pays for the writes that set it up. */
  finishWrites?(url: string): Promise<unknown>;
}

export const listed = (settings: object): string =>
  Object.entries(settings)
    .map(([name, value]) => `${name}=${String(value)}`)
    .join(', ');
