// The first half of a claim: reading ready rows from the lanes that it wants, about as many as it has room for.
import type { QueueStep } from './queue-step.js';
import { laneOf, toRow, turnOf } from './row-format.js';
import { selectEntries, type MessageQuery } from './rows.js';
import { readTurns, shareOf, type Candidate } from './tenant-turns.js';
import { isWantedLane, type PortableClaimRequest } from './wanted.js';

const PLAIN_RANK_AND_TURN = [0, 0];

export interface Nominees {
  /** Ready rows that are in no lease. One that has a key only suggests that key, whose earlier rows come first. */
  readonly candidates: readonly Candidate[];
  /** True if the lanes may have more. */
  readonly more: boolean;
  /** True if the lanes were plain, so that a later scan can resume from a `seq`. */
  readonly inSeqOrder: boolean;
}

/** `lines` names the lines of the queue that have rows. */
export async function nominate(
  queueStep: QueueStep,
  lines: readonly string[],
  request: PortableClaimRequest,
): Promise<Nominees> {
  const wanted = lines.filter((line) => {
    const lane = laneOf(line);
    return lane && isWantedLane(lane, request);
  });
  if (wanted.length === 0) return { candidates: [], more: false, inSeqOrder: false };
  const kinds = wanted.map((line) => laneOf(line)?.kind);
  const inSeqOrder = kinds.every((kind) => kind === 'plain');
  const scan = new LaneScan(queueStep, wanted, request);
  const more = await (kinds.includes('tenants')
    ? scan.inTurns()
    : scan.inOrder(inSeqOrder ? request.after : undefined));
  return { candidates: scan.candidates, more, inSeqOrder };
}

/** Gathers `candidates`. Each public method resolves to whether the lanes may have more. */
class LaneScan {
  readonly candidates: Candidate[] = [];
  /** The rows not to read: those in leases, and then those that have been gathered too. */
  private except: number[];
  private readonly skippedTurns: ReadonlySet<number>;

  constructor(
    private readonly queueStep: QueueStep,
    private readonly lanes: readonly string[],
    private readonly request: PortableClaimRequest,
  ) {
    this.except = queueStep.leasedSeqs();
    this.skippedTurns = new Set(request.skipTenants?.map(turnOf));
  }

  private get room(): number {
    return this.request.limit - this.candidates.length;
  }

  /**
   * Without tenants, the order of the index is the order of claiming. Plain lanes are read from `after`, because MongoDB
   * keeps the index entries of deleted rows for a while, and a scan from the front walks over them.
   */
  async inOrder(after: number | undefined): Promise<boolean> {
    const { limit } = this.request;
    if (after !== undefined) this.except = this.except.filter((seq) => seq > after);
    const page = await this.read(after === undefined ? [] : PLAIN_RANK_AND_TURN, { above: after, limit: limit + 1 });
    this.gather(page.slice(0, limit));
    return page.length > limit;
  }

  async inTurns(): Promise<boolean> {
    const limit = shareOf(this.request.limit) + 1;
    let above: number | undefined;
    while (this.room > 0) {
      const page = await this.read([], { above, limit });
      const lastRank = page[limit - 1]?.rank;
      // The page has all rows of every rank but its last, so those need no reading in turns.
      const whole = page.filter(({ rank }) => rank !== lastRank);
      this.gather(whole);
      if (lastRank === undefined) return false;
      if (whole.length === 0) await this.goRound(lastRank);
      above = whole.at(-1)?.rank ?? lastRank;
    }
    return true;
  }

  /** Gathers the rows of one rank, a share of each tenant at a time, until there is no room or no row left. */
  private async goRound(rank: number): Promise<void> {
    const start = readTurns(this.request.tenantTurn)[rank];
    const arcs = start === undefined ? [{}] : [{ above: start }, { atMost: start }];
    for (let share = shareOf(this.request.limit); this.room > 0;) {
      let unfinished = 0;
      for (const arc of arcs) unfinished += await this.goAlong(rank, arc, share);
      if (unfinished === 0) return;
      // Now that the number of tenants with more is known, one more lap can share out the rest.
      share = Math.ceil(this.room / unfinished);
    }
  }

  /** Gives a turn to each tenant in a part of the ring, and resolves to how many of them may have more. */
  private async goAlong(rank: number, arc: Pick<MessageQuery, 'above' | 'atMost'>, share: number): Promise<number> {
    let unfinished = 0;
    let { above } = arc;
    while (this.room > 0) {
      const limit = Math.min(share, this.room);
      const page = await this.read([rank], { above, atMost: arc.atMost, limit });
      this.gather(page);
      above = page[limit - 1]?.turn;
      if (above === undefined) break;
      if (!this.skippedTurns.has(above)) unfinished++;
    }
    return unfinished;
  }

  private async read(prefix: number[], range: Pick<MessageQuery, 'above' | 'atMost' | 'limit'>): Promise<Candidate[]> {
    const { step, queue } = this.queueStep;
    const { dueBy, isLate, maxBytes, limit } = this.request;
    const entries = await selectEntries(step, {
      ...range,
      index: 'byLine',
      prefix: [queue.box, queue.destination, this.lanes, ...prefix],
      except: this.except,
      dueBy,
      // Larger bodies are read once it is known that they fit.
      maxBody: Math.floor(maxBytes / Math.max(limit, 1)),
    });
    const late = isLate ? entries.filter(isLate) : [];
    for (const { seq } of late) this.except.push(seq);
    if (late.length > 0) return this.read(prefix, range);
    return entries.map((entry) => ({ row: toRow(entry), rank: entry.rank, turn: entry.turn }));
  }

  private gather(page: readonly Candidate[]): void {
    for (const candidate of page) {
      if (this.skippedTurns.has(candidate.turn)) continue;
      this.candidates.push(candidate);
      this.except.push(candidate.row.seq);
    }
  }
}
