import { REPLICAS } from '../cluster/cluster.js';
import type { Random } from '../random.js';
import { ATTEMPT_TIMEOUT_MS, LEASE_MS, NETWORK_TIMEOUT_MS } from '../roles/settings.js';

/** Each kind's share of the faults, in percent. A server's restart stops everything for seconds, so those are few. */
const SHARES = {
  SIGKILL: 24,
  SIGSTOP: 26,
  'database cut': 12,
  'database black hole': 12,
  'broker cut': 10,
  'broker black hole': 9,
  'database crash': 5,
  'broker SIGKILL': 1.5,
  'broker restart': 0.5,
};

export type FaultKind = keyof typeof SHARES;

export const FAULT_KINDS = Object.keys(SHARES) as FaultKind[];

export interface Fault {
  readonly kind: FaultKind;
  /** The replica that it strikes, unless it strikes a server. */
  readonly replica: string;
  /** How long a freeze or a black hole lasts. */
  readonly durationMs: number;
}

/** Chooses the kinds in proportion to their shares, and not at random, so that even a short run has the rare ones. */
function chooseKinds(count: number): FaultKind[] {
  const kinds = FAULT_KINDS.slice(0, count);
  const chosen = new Map(kinds.map((kind) => [kind, 1]));
  const load = (kind: FaultKind): number => ((chosen.get(kind) ?? 0) + 1) / SHARES[kind];
  while (kinds.length < count) {
    const kind = FAULT_KINDS.reduce((least, other) => (load(other) < load(least) ? other : least));
    chosen.set(kind, (chosen.get(kind) ?? 0) + 1);
    kinds.push(kind);
  }
  return kinds;
}

export function planFaults(random: Random, count: number): Fault[] {
  const { writer, relay, consumer } = REPLICAS;
  return random.shuffled(chooseKinds(count)).map((kind) => {
    // Writers have no broker connection, and consumers have the most to get wrong.
    const victims = kind.startsWith('broker')
      ? [relay, consumer]
      : [writer, relay, relay, consumer, consumer, consumer];
    // A fault always outlasts the lease, and one in ten outlasts every timeout too.
    const limitMs = random.chance(0.1) ? ATTEMPT_TIMEOUT_MS + 1000 : kind === 'SIGSTOP' ? LEASE_MS + 500 : LEASE_MS;
    const durationMs = limitMs + random.between(100, NETWORK_TIMEOUT_MS - 1000);
    return { kind, replica: random.pick(random.pick(victims)), durationMs };
  });
}
