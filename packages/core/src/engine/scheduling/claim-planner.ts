import type { StoredMessage } from '../../message/records.js';
import type { ClaimRequest, ClaimResult } from '../../store/requests.js';
import { ClaimFilters, type FilterSetup } from './claim-filters.js';
import type { Recipient } from './recipient.js';
import { ScanPosition } from './scan-position.js';
import { Spacing } from './spacing.js';

const SHORTEST_SLEEP_MS = 2;
/** Under steady traffic, a claim that emptied the queue is followed by a pause, which is longer if the store is busy. */
const pauseAfter = (tookMs: number): number => Math.min(Math.max(2.5 * tookMs, 5), 20);
/** After a quiet spell, the first pauses are skipped, up to this much in all. */
const SKIPPED_PAUSES_MS = 64;
/** Beside a backlog, claims that find nothing for the other recipients take at most this share of the time. */
const EMPTY_CLAIMS_SHARE = 1 / 5;
/** After a claim that was not answered in time, each answered one may be this many times as large as the last. */
const REGROWTH = 4;

/** What the planner remembers about one recipient. */
interface Demand {
  readonly recipient: Recipient;
  readonly position: ScanPosition;
  /** When the store should next be asked for its messages. */
  dueAt: number;
  /** New messages do not bring its next claim forward to before this time. */
  notBefore: number;
  /** The store has more for it than its last claim could take. */
  backlog: boolean;
  /** The number of the last claim that gave it a fair part, and whether a claim since then gave it less. */
  servedIn: number;
  passedOver: boolean;
  /** The limit of its last claim, if that spent it all on setting aside messages that wait behind their keys. Else 0. */
  setAside: number;
  tenantTurn: string | undefined;
  /** What its last claim left out for lack of room: other recipients of its messages, and slow tenants. */
  skipped: readonly Recipient[];
  skippedTenants: boolean;
  outageEpoch: number;
}

export interface PlannerSetup extends FilterSetup {
  /** A size of claim that suits every recipient. One may have room for more. */
  readonly usualSize: number;
  recipientsOf(message: StoredMessage): readonly Recipient[];
}

/** The next claim: whom it is for, and what to ask of the store. */
export interface Plan {
  readonly demands: readonly Demand[];
  readonly request: Partial<ClaimRequest>;
  /** It finds out whether an outage is over. */
  readonly probe: boolean;
}

/** How a planned claim went. */
export interface PlanResult extends Pick<ClaimResult, 'messages' | 'more' | 'position' | 'tenantTurn' | 'blocked'> {
  readonly tookMs: number;
}

/**
 * Decides when to claim, for which recipients, and how much.
 *
 * Usually one claim serves all the recipients. One with a backlog would fill every such claim, so from then on it is
 * claimed for separately, in turns with the others. Recipients with a backlog share a claim if they have about the same
 * room, and whichever of them gets too little of it has the next one.
 */
export class ClaimPlanner {
  readonly filters: ClaimFilters;
  private readonly demands = new Map<Recipient, Demand>();
  private readonly spacing = new Spacing(SKIPPED_PAUSES_MS);
  private claims = 0;
  private mostMessages = Infinity;
  /** Beside a backlog, the recipients without one have no turn before this time. */
  private othersTurnAt = 0;
  /** When the last `waitMs` ends, and those for which a call that starts or ends could bring that forward. */
  private waitEndsAt = 0;
  private awaitingRoom: Demand[] = [];

  constructor(private readonly setup: PlannerSetup) {
    this.filters = new ClaimFilters(setup);
  }

  /** Whether a claim is now due sooner than `waitMs` last said. It says so only once. */
  gainedRoom(): boolean {
    if (!this.awaitingRoom.some((demand) => this.dueInMs(demand) < this.waitEndsAt - performance.now() - 1))
      return false;
    this.awaitingRoom = [];
    return true;
  }

  /** There may be new messages for any recipient. Returns false if that was known already. */
  wake(): boolean {
    let isNews = false;
    for (const demand of this.demands.values()) {
      isNews ||= demand.dueAt > 0;
      demand.dueAt = 0;
    }
    return isNews;
  }

  /** This `seq` has become claimable. Probes do not go back, in case it is only one message that cannot get through. */
  rewind(seq: number): void {
    for (const demand of this.demands.values()) {
      if (!demand.recipient.outage.active) demand.position.rewind(seq);
      // A key's messages would otherwise wait once for each of their leases.
      demand.notBefore = 0;
    }
  }

  /** The time until `plan` will have a claim, unless `gainedRoom` or a `wake` comes first. */
  waitMs(): number {
    const all = this.all();
    this.awaitingRoom = all.filter(
      (demand) =>
        demand.skipped.length > 0 ||
        demand.skippedTenants ||
        demand.recipient.outage.active ||
        this.setup.roomOf(demand.recipient) === 0,
    );
    const waitMs = Math.min(...all.map((demand) => this.dueInMs(demand)));
    this.waitEndsAt = performance.now() + waitMs;
    return waitMs;
  }

  /** The claim to make now, if any. */
  plan(): Plan | undefined {
    const due = this.all().filter((demand) => this.dueInMs(demand) <= 0);
    due.sort((a, b) => a.servedIn - b.servedIn);
    const other = due.find(({ backlog }) => !backlog);
    const withBacklog = due.find(({ backlog }) => backlog);
    const first = other && performance.now() >= this.othersTurnAt ? other : (withBacklog ?? other);
    if (!first) return undefined;
    return this.planFor([first, ...due.filter((each) => each !== first && this.canShareClaim(first, each))], false);
  }

  /** A claim that would find any message that can be delivered now. It is for when nothing is in flight. */
  planAll(): Plan | undefined {
    return this.planFor(
      this.all().filter(({ recipient }) => recipient.pauseMs === 0),
      true,
    );
  }

  /** Takes note of a claim's result. `sleepMs` is how long to wait before asking again, if there is no more for now. */
  claimed({ demands, request, probe }: Plan, result: PlanResult, sleepMs: number): void {
    const { more, tookMs } = result;
    const found = result.messages.length > 0;
    const { after } = request;
    const now = performance.now();
    this.mostMessages *= REGROWTH;
    if (demands.some(({ backlog }) => !backlog))
      this.othersTurnAt = now + (found ? tookMs : tookMs / EMPTY_CLAIMS_SHARE - tookMs);
    // Probes move on through the queue, and begin again at its end.
    const restart = probe && !found && !more && (after ?? 0) > 0;
    const emptied = !more && !probe && result.blocked !== 'keys';
    if (emptied) this.spacing.stepped(now, pauseAfter(tookMs), result.messages.length > 1);
    for (const demand of demands) {
      const { position } = demand;
      const leftSomeBehind = demand.skipped.length > 0 || demand.skippedTenants;
      const reached = restart ? 0 : leftSomeBehind ? Math.min(after ?? 0, result.position) : result.position;
      // A store that finds nothing answers with the position that it was given, which may be far back.
      const foundNothing = emptied && !found && !result.blocked && !leftSomeBehind;
      position.end(after, foundNothing ? undefined : reached, tookMs, more);
      if (probe) position.rescanSoon();
      if (!emptied) position.dropTrail();
      demand.notBefore = emptied ? this.spacing.nextAt : 0;
      demand.setAside = more && !found && !probe ? (request.limit ?? 0) : 0;
      demand.tenantTurn = result.tenantTurn ?? demand.tenantTurn;
      const waitMs = Math.min(sleepMs, after === undefined || probe ? Infinity : position.rescanInMs);
      const askAgain = more || restart || (probe && found);
      demand.dueAt = Math.min(demand.dueAt, askAgain ? 0 : now + Math.max(waitMs, SHORTEST_SLEEP_MS));
    }
    this.noteBacklogs(demands, result);
  }

  /**
   * The store did not answer a claim in time. It may still have made a lease, which will expire, and two such leases make
   * suspects of all their messages. So claims begin again with one message, and grow as the store answers them.
   */
  unanswered(): void {
    this.mostMessages = 1;
  }

  private noteBacklogs(demands: readonly Demand[], { messages, more }: PlanResult): void {
    const turn = ++this.claims;
    const served = more && this.demands.size > 1 ? messages.flatMap((each) => this.setup.recipientsOf(each)) : [];
    const counts = demands.map(({ recipient }) => served.filter((each) => each === recipient).length);
    const most = Math.max(...counts);
    for (const [index, demand] of demands.entries()) {
      demand.passedOver = (counts[index] ?? 0) * 2 < most;
      if (!demand.passedOver) demand.servedIn = turn;
      demand.backlog = more && (demand.backlog || (!demand.passedOver && most > 0));
    }
  }

  private all(): Demand[] {
    return this.setup.recipients().map((recipient) => {
      const known = this.demands.get(recipient);
      if (known) return known;
      const demand: Demand = {
        recipient,
        position: new ScanPosition(),
        dueAt: 0,
        notBefore: 0,
        backlog: false,
        servedIn: 0,
        passedOver: false,
        setAside: 0,
        tenantTurn: undefined,
        skipped: [],
        skippedTenants: false,
        outageEpoch: recipient.outage.epoch,
      };
      this.demands.set(recipient, demand);
      return demand;
    });
  }

  private dueInMs(demand: Demand): number {
    const { recipient } = demand;
    if (this.setup.roomOf(recipient) === 0) return Infinity;
    const somethingChanged =
      demand.outageEpoch !== recipient.outage.epoch ||
      (demand.skippedTenants && !this.filters.skipsTenants(recipient)) ||
      demand.skipped.some((other) => this.filters.room([recipient], other) > 0);
    return Math.max(
      somethingChanged ? 0 : Math.max(demand.dueAt, demand.notBefore) - performance.now(),
      recipient.callInMs,
    );
  }

  private canShareClaim(first: Demand, other: Demand): boolean {
    // A probe, and a claim that leaves out tenants, would be wrong for any other recipient.
    const needsOwnClaim = ({ recipient }: Demand): boolean =>
      recipient.outage.active || this.filters.skipsTenants(recipient);
    if (first.backlog !== other.backlog || needsOwnClaim(first) || needsOwnClaim(other)) return false;
    if (!first.backlog) return true;
    const ratio = this.setup.roomOf(other.recipient) / this.setup.roomOf(first.recipient);
    return ratio >= 1 / 2 && ratio <= 2 && (other.passedOver || !first.passedOver);
  }

  private planFor(demands: readonly Demand[], thorough: boolean): Plan | undefined {
    const [first] = demands;
    if (!first) return undefined;
    const recipients = demands.map(({ recipient }) => recipient);
    // What was skipped last time is taken now if there is any room for it, however little.
    const rooms = [...recipients, ...demands.flatMap(({ skipped }) => skipped)].map((each) =>
      this.filters.room(recipients, each),
    );
    const leastRoom = Math.min(...rooms.filter((room) => room > 0));
    const limit = leastRoom === Infinity ? this.setup.usualSize : leastRoom;
    const skipped = this.filters.toSkip(recipients, limit);
    const skipTenants = this.filters.tenantsToSkip(first.recipient);
    const probe = recipients.some(({ outage }) => outage.active);
    const rescan = thorough || (!probe && demands.some(({ position }) => position.rescanInMs === 0));
    const after = Math.min(...demands.map(({ position }) => position.begin()));
    for (const demand of demands) {
      demand.dueAt = Infinity;
      demand.skipped = skipped.filter((other) => demand.recipient.sharesMessagesWith(other));
      demand.skippedTenants = skipTenants !== undefined;
      demand.outageEpoch = demand.recipient.outage.epoch;
    }
    // With the small limit of a slow handler, it would take thousands of claims to get past one key's backlog.
    const wanted = probe ? limit : Math.max(limit, Math.min(first.setAside * 4, this.setup.usualSize));
    const request: Partial<ClaimRequest> = {
      ...this.filters.types(recipients, skipped),
      skipTenants,
      // Only messages of one claim are merged, so a small claim would change what is published.
      limit: first.recipient.merges ? wanted : Math.min(wanted, this.mostMessages),
      tenantTurn: first.tenantTurn,
      after: rescan ? undefined : after,
      caughtUp: !rescan && !probe && demands.every(({ position }) => position.caughtUp),
      patient: !probe,
    };
    return { demands, request, probe };
  }
}
