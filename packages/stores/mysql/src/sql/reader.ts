import type { BoxStats, Store } from '../../../../core/src/index.js';
import {
  heldKeysOf,
  placesOf,
  scanOf,
  seesCollapse,
  SLOW_QUERY_TIMEOUT_MS,
  type Box,
  type FoundMessage,
  type Page,
  type Selection,
  type StoreFilter,
} from '../../../../kit/src/internal.js';
import type { QueryOptions } from '../connection/database.js';
import type { Answer } from '../connection/send.js';
import type { Caller } from './call.js';
import { answerOf, decodeFound, decodeQueues, millisOf, numberOf } from './decode.js';
import { encodeFilter } from './encode.js';
import { collapseBox } from './procedures/collapse.js';
import { countQueues, heldKeys, scanWindow } from './procedures/monitoring.js';
import { search } from './procedures/search.js';
import { numbersOf } from './record.js';

const SLOW: QueryOptions = { timeoutMs: SLOW_QUERY_TIMEOUT_MS };
const ALL: Page = { after: 0, limit: Infinity };

const messagesOf = ({ rows }: Answer, brief: boolean): FoundMessage[] =>
  rows.map((row) => decodeFound(row, brief)).sort((a, b) => a.seq - b.seq);

/** The reads that take more than one call. */
export class Reader<Transaction> {
  constructor(private readonly caller: Caller<Transaction>) {}

  async stats(box: Box, cap?: number): Promise<BoxStats> {
    if (cap === undefined) await this.collapse(box, {});
    const queues = await this.queues(box, cap ?? Infinity, cap === undefined ? SLOW : { reserved: true });
    const sum = (name: keyof BoxStats): number => queues.reduce((total, queue) => total + queue[name], 0);
    return {
      pending: sum('pending'),
      scheduled: sum('scheduled'),
      retrying: sum('retrying'),
      inFlight: sum('inFlight'),
      dead: sum('dead'),
      oldestPendingSeconds: Math.max(0, ...queues.map((queue) => queue.oldestPendingSeconds)),
    };
  }

  async queues(box: Box, cap: number, options?: QueryOptions): Promise<Store.QueueStats[]> {
    return decodeQueues(await this.caller.call(countQueues, { ...box, cap }, options));
  }

  async find(box: Box, filter: StoreFilter, page: Page): Promise<FoundMessage[]> {
    return messagesOf(await this.search(box, filter, page, 'whole'), false);
  }

  async count(box: Box, filter: StoreFilter): Promise<number> {
    return Number(answerOf(await this.search(box, filter, ALL, 'count'))[0]);
  }

  async seqs(box: Box, filter: StoreFilter, page: Page): Promise<Selection> {
    const [, seqs, now] = answerOf(await this.search(box, filter, page, 'seqs'));
    return { seqs: numbersOf(seqs), now: millisOf(now) };
  }

  async scan(box: Box, filter: StoreFilter, request: Store.ScanRequest): Promise<Store.ScanResult> {
    const { ids, states, ...places } = placesOf(box, filter);
    if (ids) return scanOf({ seqs: [], next: null }, await this.among(box, filter, null, request), request.limit);
    const [seqs, next] = answerOf(
      await this.caller.call(scanWindow, { box: box.box, ...request, ...places, states: states.join() }),
    );
    const window = { seqs: numbersOf(seqs), next: numberOf(next) };
    return scanOf(window, await this.among(box, filter, window.seqs, request), request.limit);
  }

  async heldKeys(box: Box, request: Store.HeldKeysRequest): Promise<Store.HeldKeysResult> {
    const [pairs, capped] = answerOf(await this.caller.call(heldKeys, { ...box, ...request }));
    const keys = (JSON.parse(`[${pairs ?? ''}]`) as [seq: number, waiting: number][]).sort((a, b) => b[1] - a[1]);
    return heldKeysOf(
      new Map(keys.slice(0, request.limit)),
      capped === '1' || keys.length > request.limit,
      (filter, seqs) => this.among(box, filter, seqs, { ...ALL, brief: true }),
    );
  }

  private async among(
    box: Box,
    filter: StoreFilter,
    seqs: readonly number[] | null,
    { after, limit, brief }: Page & { brief: boolean },
  ): Promise<FoundMessage[]> {
    if (seqs?.length === 0) return [];
    const args = {
      box: box.box,
      ...encodeFilter(filter),
      after,
      limit,
      seqs: seqs?.join(),
      give: brief ? 'brief' : 'whole',
    };
    return messagesOf(await this.caller.call(search, args), brief);
  }

  private async search(box: Box, filter: StoreFilter, page: Page, give: string): Promise<Answer> {
    await this.collapse(box, filter);
    return this.caller.call(search, { box: box.box, ...encodeFilter(filter), ...page, give }, SLOW);
  }

  /** Messages that newer ones have replaced are taken out first, so that they show where a claim would put them. */
  private async collapse(box: Box, filter: StoreFilter): Promise<void> {
    if (seesCollapse(filter)) await this.caller.call(collapseBox, box, SLOW);
  }
}
