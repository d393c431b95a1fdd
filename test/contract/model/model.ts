/** What the contract says about one queue, as plainly as it can be said. It shares no code with any store. */

export type Ending = 'done' | 'dead' | 'retryNow' | 'retryLater' | 'deferNow' | 'deferLater' | 'release';

export interface Written {
  readonly key: string | null;
  readonly collapseKey: string | null;
  readonly eventType: string;
  readonly tenant: string | null;
}

export interface Message extends Written {
  readonly id: string;
  state: 'uncommitted' | 'waiting' | 'dead' | 'rolledBack' | 'done' | 'collapsed' | 'cancelled' | 'resolved';
  due: boolean;
  failed: boolean;
  /** A claim for retries has passed since it fell due, so a store may treat it as pending from then on. */
  promoted: boolean;
  attempts: number;
  expiries: number;
  /** A newer message came while it was a dead letter. */
  replaced: boolean;
}

export interface Lease {
  /** What it was given, and what it still holds. */
  readonly claimed: readonly Message[];
  held: Message[];
  expired: boolean;
}

/** Which part of the queue a claim asks for. Types are exact names here. */
export interface Part {
  readonly types?: readonly string[];
  readonly startTypes?: readonly string[];
  readonly skipTypes?: readonly string[];
  readonly skipTenants?: readonly (string | null)[];
}

export interface Wish extends Part {
  readonly retries: boolean;
  readonly headsOnly: boolean;
  readonly only?: 'suspect' | { readonly id: string };
}

export const MAX_RETRIES = 3;

export class Model {
  /** In write order, for good. */
  readonly messages: Message[] = [];
  readonly leases: Lease[] = [];

  constructor(private readonly deadLettersHoldKey: boolean) {}

  write({ key, collapseKey, eventType, tenant }: Written, due: boolean): Message {
    const id = `m${this.messages.length}`;
    const message: Message = {
      id,
      key,
      collapseKey,
      eventType,
      tenant,
      due,
      state: 'uncommitted',
      failed: false,
      promoted: false,
      attempts: 0,
      expiries: 0,
      replaced: false,
    };
    this.messages.push(message);
    return message;
  }

  leaseOf(message: Message): Lease | undefined {
    return this.leases.find(({ held }) => held.includes(message));
  }

  isFree(message: Message): boolean {
    return message.state === 'waiting' && !this.leaseOf(message);
  }

  collapse(): void {
    const free = this.messages.filter((message) => message.collapseKey !== null && this.isFree(message));
    const current = free.filter(({ replaced }) => !replaced);
    const newerThan = (message: Message) =>
      this.messages
        .slice(this.messages.indexOf(message) + 1)
        .filter((newer) => current.includes(newer) && newer.collapseKey === message.collapseKey);
    for (const dead of this.messages.filter(({ state }) => state === 'dead')) {
      dead.replaced ||= newerThan(dead).some((newer) => !this.ahead(newer).includes(dead));
    }
    for (const message of free) if (message.replaced || newerThan(message).length > 0) message.state = 'collapsed';
  }

  endExpiredLeases(): void {
    for (const lease of this.leases.filter(({ expired }) => expired)) {
      for (const message of lease.held.filter(({ state }) => state === 'waiting')) {
        message.expiries++;
        if (message.expiries === 3) message.attempts += 3;
        if (message.expiries > 3) message.attempts++;
        if (message.expiries > 3 && message.attempts > MAX_RETRIES) message.state = 'dead';
      }
      lease.held = [];
    }
  }

  /** The messages that must leave, or come along, before this one. */
  ahead(message: Message): Message[] {
    return this.messages
      .slice(0, this.messages.indexOf(message))
      .filter(({ key }) => key !== null && key === message.key)
      .filter(({ state }) => state === 'waiting' || (state === 'dead' && this.deadLettersHoldKey));
  }

  promoteRetries(): void {
    for (const message of this.messages) message.promoted ||= message.failed && message.due;
  }

  /** What a claim must be able to take, or with `promoted` what it may. */
  claimable(wish: Wish, promoted = false): Message[] {
    const leasedKeys = this.leases.flatMap(({ held }) => held.flatMap(({ key }) => key ?? []));
    const leasedCollapseKeys = this.leases.flatMap(({ held }) =>
      held.filter(({ state }) => state === 'waiting').flatMap(({ collapseKey }) => collapseKey ?? []),
    );
    const fits = (message: Message): boolean => {
      if (!this.isFree(message) || (message.key !== null && leasedKeys.includes(message.key))) return false;
      if (message.collapseKey !== null && leasedCollapseKeys.includes(message.collapseKey)) return false;
      if (wish.types && !wish.types.includes(message.eventType)) return false;
      if (wish.only === 'suspect') return message.expiries >= 2;
      if (message.expiries >= 2) return false;
      if (wish.only) return message.id === wish.only.id;
      return message.due && (wish.retries || !message.failed || (promoted && message.promoted));
    };
    const mayComeAlong = (message: Message): boolean => !wish.headsOnly && !wish.only && fits(message);
    const mayStart = ({ eventType, tenant }: Message): boolean =>
      (wish.startTypes?.includes(eventType) ?? true) &&
      !wish.skipTypes?.includes(eventType) &&
      !wish.skipTenants?.includes(tenant);
    return this.messages.filter((message) => {
      const ahead = this.ahead(message);
      return fits(message) && ahead.every(mayComeAlong) && mayStart(ahead[0] ?? message);
    });
  }

  lease(messages: Message[]): Lease {
    for (const message of messages) Object.assign(message, { due: true, failed: false, promoted: false });
    const lease = { claimed: messages, held: [...messages], expired: false };
    this.leases.push(lease);
    return lease;
  }

  /** Returns whether the outcome is accepted. */
  settle(lease: Lease, message: Message, ending: Ending): boolean {
    if (!lease.held.includes(message)) return false;
    lease.held = lease.held.filter((other) => other !== message);
    if (ending === 'release' || message.state === 'done') return true;
    message.expiries = 0;
    message.failed = ending.startsWith('retry');
    message.due = !ending.endsWith('Later');
    if (message.failed || ending === 'dead') message.attempts++;
    if (ending === 'done' || ending === 'dead') message.state = ending;
    return true;
  }

  /** Returns whether the change applies. */
  change(change: 'replay' | 'resolve' | 'cancel', message: Message): boolean {
    if (change === 'cancel' ? !this.isFree(message) : message.state !== 'dead') return false;
    if (change === 'replay') Object.assign(message, { state: 'waiting', attempts: 0, expiries: 0 });
    else message.state = change === 'cancel' ? 'cancelled' : 'resolved';
    return true;
  }

  /** What `find` should say, in the box or in its history. */
  visible(): { id: string; state: string; attempts: number }[] {
    return this.messages
      .filter(({ state }) => state !== 'uncommitted' && state !== 'rolledBack')
      .map((message) => ({ id: message.id, state: this.stateOf(message), attempts: message.attempts }));
  }

  private stateOf(message: Message): string {
    if (message.state !== 'waiting') return message.state;
    if (this.leaseOf(message)?.expired === false) return 'inFlight';
    if (message.failed) return 'retrying';
    return message.due ? 'pending' : 'scheduled';
  }
}
