import { LeaseLostError, StoreUnavailableError } from '../../errors.js';
import type { Queue } from '../../store/requests.js';
import { Loop } from '../../support/loop.js';
import { withTimeout } from '../../support/timing.js';
import type { BoxContext } from '../context.js';
import type { Lease } from './lease.js';

/** Renews a queue's leases when a third of their time has passed, and interrupts the work of those that are lost. */
export class LeaseKeeper {
  private readonly loop = new Loop({
    step: (stopped): Promise<number> => this.step(stopped),
    onError: (error): void => {
      this.context.reporter.failed('Renewing leases', error);
    },
  });

  constructor(
    private readonly context: BoxContext,
    private readonly queue: Queue,
    private readonly leases: ReadonlySet<Lease>,
  ) {}

  /** The set of leases has changed. */
  update(): void {
    if (this.leases.size === 0) void this.loop.stop();
    else if (this.loop.running) this.loop.wake();
    else this.loop.start();
  }

  private async step(stopped: AbortSignal): Promise<number> {
    const { leaseMs } = this.queue;
    const leases = [...this.leases].filter(({ lost }) => !lost);
    const remainingMs = leases.reduce((least, lease) => Math.min(least, lease.remainingMs), Infinity);
    if (remainingMs > (leaseMs * 2) / 3) return remainingMs - (leaseMs * 2) / 3;

    const sentAt = performance.now();
    try {
      const renewal = this.context.store.renew(
        this.queue,
        leases.map(({ token }) => token),
      );
      // Even a lease that ran out during a freeze gets one chance: it is ours until a claim ends it.
      const current = new Set(await withTimeout(Math.max(remainingMs, leaseMs / 3), renewal, tooLate));
      for (const lease of leases) {
        if (current.has(lease.token)) lease.renewedAt = sentAt;
        else lease.interrupt(new LeaseLostError());
      }
      return 0;
    } catch (error) {
      if (!stopped.aborted) this.context.reporter.failed('Renewing leases', error);
      for (const lease of leases) {
        if (lease.remainingMs <= 0) lease.interrupt(new LeaseLostError('The lease could not be renewed in time.'));
      }
      // The usual backoff could outlast the lease.
      return leaseMs / 10;
    }
  }
}

function tooLate(): never {
  throw new StoreUnavailableError('The store did not answer a renewal before the lease ran out.');
}
