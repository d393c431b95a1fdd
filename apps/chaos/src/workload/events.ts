import type { HandlerOptions } from 'event-forge/core';

export const HANDLERS = {
  ledger: { batch: false },
  audit: { batch: false },
  totals: { batch: { mode: 'mixed', size: 400 } },
  archive: { batch: { mode: 'mixed', size: 400 } },
  journal: { batch: { mode: 'fifo', size: 400 } },
} as const satisfies Record<string, HandlerOptions>;

export type HandlerName = keyof typeof HANDLERS;

/** The handlers that must handle each event type. */
export const SUBSCRIPTIONS = {
  single: ['ledger'],
  fanout: ['ledger', 'audit'],
  bulk: ['totals'],
  'bulk-fanout': ['totals', 'archive'],
  series: ['journal'],
} as const satisfies Record<string, readonly HandlerName[]>;

export type EventType = keyof typeof SUBSCRIPTIONS;

export const EVENT_TYPES = Object.keys(SUBSCRIPTIONS) as EventType[];

export interface Entry {
  /** Its place in its account's sequence, from 1. */
  readonly ordinal: number;
  /** This handler fails on so many attempts, each time after it has written its effect. */
  readonly failure?: { readonly handler: HandlerName; readonly attempts: number };
  /** How long its handlers keep their transaction open, so that faults find work half done. */
  readonly lingerMs?: number;
}

export const QUEUE = 'chaos';
export const SIDE_QUEUE = 'chaos.unreadable';
