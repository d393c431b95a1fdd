import assert from 'node:assert/strict';
import type { MessageStore } from '../../../../core/src/index.js';
import type { ClaimRequest, ClaimResult, Queue } from '../../../../core/src/internal.js';

interface SeenClaim {
  readonly queue: Queue;
  readonly request: ClaimRequest;
  readonly result: Promise<ClaimResult>;
}

/**
 * Makes `open` and `close` do nothing. The test has opened the store, and each further open would cost a connection.
 */
const KEPT_OPEN: Partial<MessageStore> = { open: () => Promise.resolve(), close: () => Promise.resolve() };

/** Forwards calls to a store and counts them. A test can replace methods through `faults`, to make them fail. */
export class SpiedStore {
  readonly store: MessageStore;
  faults: Partial<MessageStore> = {};
  private readonly claims: SeenClaim[] = [];
  private readonly results: unknown[] = [];
  private readonly counts = new Map<PropertyKey, number>();

  constructor(private readonly real: MessageStore) {
    this.store = new Proxy(real, {
      get: (_, name): unknown => {
        const value: unknown = Reflect.get(real, name);
        if (typeof value !== 'function' || name === 'transactionScope') return value;
        return (...args: unknown[]): unknown => {
          this.counts.set(name, (this.counts.get(name) ?? 0) + 1);
          const fault = Reflect.get({ ...KEPT_OPEN, ...this.faults }, name) as typeof value | undefined;
          const result: unknown = Reflect.apply(fault ?? value, real, args);
          if (name === 'claim') this.claims.push({ queue: args[0], request: args[1], result } as SeenClaim);
          if (name !== 'transaction') this.results.push(result);
          return result;
        };
      },
    });
  }

  /** The methods that have been called. */
  get called(): PropertyKey[] {
    return [...this.counts.keys()];
  }

  get lastClaim(): ClaimRequest | undefined {
    return this.claims.at(-1)?.request;
  }

  count(method: keyof MessageStore): number {
    return this.counts.get(method) ?? 0;
  }

  /**
   * Resolves once the calls made so far have ended, to the number that ended since it was last asked. Transactions are
   * left out, because one stays open for as long as a test holds its handler.
   */
  async callsEnded(): Promise<number> {
    return (await Promise.allSettled(this.results.splice(0))).length;
  }

  /** Resolves once the claims made so far have ended. */
  async claimsEnded(): Promise<void> {
    await Promise.allSettled(this.claims.map(({ result }) => result));
  }

  /**
   * Simulates a frozen process: its leases expire in a millisecond, and it gives up being the active consumer. Its
   * claims find nothing until `faults` is cleared.
   */
  async freeze(): Promise<void> {
    const last = await (this.claims.at(-1) ?? assert.fail('Nothing has been claimed.')).result;
    this.faults = {
      claim: (): Promise<ClaimResult> => Promise.resolve({ ...last, token: null, messages: [], more: false }),
    };
    const claims = await Promise.all(
      this.claims.splice(0).map(async (claim) => ({ ...claim, ...(await claim.result) })),
    );
    for (const { queue, request, token } of claims) {
      if (token !== null) await this.real.renew({ ...queue, leaseMs: 1 }, [token]);
      if (request.consumer !== undefined) await this.real.resign(queue, request.consumer);
    }
  }
}
