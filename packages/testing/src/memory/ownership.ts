import type { Queue } from '../../../core/src/internal.js';
import type { BoxState } from './box-state.js';

/** Makes `consumer` the queue's single active consumer, unless another still is. */
export function takeOwnership(state: BoxState, { destination, leaseMs }: Queue, consumer: string): boolean {
  const owner = state.owners.get(destination);
  if (owner && owner.consumer !== consumer) {
    const isWorking = state.leasesOf(destination).some((lease) => lease.consumer === owner.consumer);
    if (isWorking || owner.until > state.now()) return false;
  }
  state.owners.set(destination, { consumer, until: state.now() + leaseMs });
  return true;
}

export function resign(state: BoxState, { destination }: Queue, consumer: string): void {
  if (state.owners.get(destination)?.consumer === consumer) {
    state.owners.set(destination, { consumer, until: -Infinity });
  }
}
