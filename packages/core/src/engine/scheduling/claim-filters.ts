import type { Capabilities } from '../../store/capabilities.js';
import type { ClaimRequest } from '../../store/requests.js';
import { typesOf, type Recipient } from './recipient.js';
import type { Tenant } from './slots.js';

export interface FilterSetup {
  readonly capabilities: Capabilities;
  recipients(): readonly Recipient[];
  /** How many messages to claim for this recipient, once it is not paused. */
  roomOf(recipient: Recipient): number;
}

/** Without this, a tenant cannot be barred from slots: its messages would be given back and claimed again at once. */
export const canSkipTenants = ({ lanes, tenants }: Capabilities): boolean => lanes === true && tenants === true;

/**
 * Works out what a claim for some recipients has to leave out. A message may have other recipients too, and it is no use
 * claiming it while one of those has no room, or has barred its tenant.
 */
export class ClaimFilters {
  constructor(private readonly setup: FilterSetup) {}

  /** How many messages `other` can take of a claim that is for `recipients`. It may be one of them. */
  room(recipients: readonly Recipient[], other: Recipient): number {
    // If it has tenants to skip, so must any claim of its messages.
    const lacksSkip = this.skipsTenants(other) && !recipients.some((each) => this.skipsTenants(each));
    return lacksSkip || other.pauseMs > 0 ? 0 : this.setup.roomOf(other);
  }

  skipsTenants(recipient: Recipient): boolean {
    return this.barredTenants(recipient).length > 0;
  }

  /** The other recipients of these recipients' messages that could not take `limit` of them. */
  toSkip(recipients: readonly Recipient[], limit: number): Recipient[] {
    return this.othersOf(recipients).filter((other) => this.room(recipients, other) < limit);
  }

  /** The types of a claim that is for `recipients`, and that leaves out the messages of those in `skipped`. */
  types(recipients: readonly Recipient[], skipped: readonly Recipient[]): Partial<ClaimRequest> {
    if (!this.setup.capabilities.lanes) return { types: typesOf(recipients) };
    const active = this.active();
    return {
      types: typesOf(active),
      ...(recipients.length < active.length && { startTypes: typesOf(recipients) }),
      ...(skipped.length > 0 && { skipTypes: typesOf(skipped) }),
    };
  }

  /** The types of a claim that singles out one message, such as a suspect. They leave out only paused recipients. */
  typesForOne(): Partial<ClaimRequest> {
    const active = this.active();
    const paused = this.othersOf(active);
    return this.types(active, paused);
  }

  /** The tenants that a claim for this recipient leaves out, if it has barred any. */
  tenantsToSkip(recipient: Recipient): Tenant[] | undefined {
    if (!this.skipsTenants(recipient)) return undefined;
    return [recipient, ...this.othersOf([recipient])].flatMap((each) => this.barredTenants(each));
  }

  private active(): Recipient[] {
    return this.setup.recipients().filter(({ pauseMs }) => pauseMs === 0);
  }

  private barredTenants(recipient: Recipient): Tenant[] {
    return canSkipTenants(this.setup.capabilities) ? recipient.slots.barredTenants(recipient) : [];
  }

  /** The other recipients of these recipients' messages. One in an outage does not count: they go on without it. */
  private othersOf(recipients: readonly Recipient[]): Recipient[] {
    return this.setup
      .recipients()
      .filter((other) => !recipients.includes(other) && !other.outage.active)
      .filter((other) => recipients.some((recipient) => recipient.sharesMessagesWith(other)));
  }
}
