import { once, setMaxListeners } from 'node:events';
import { DestinationUnavailableError, PermanentError, type OutboxMessage } from '../../../core/src/index.js';
import { integer, optional, type Reader } from '../../../core/src/internal.js';

/** A message in a broker's own form. */
export interface Parcel {
  /** The topic or stream. A request has only one. */
  readonly target: string;
  readonly bytes: number;
}

/** What a publisher knows about a broker that takes many messages in one request. */
export interface RequestPort<Packed extends Parcel> {
  /** Names the broker in errors. */
  readonly name: string;
  /** The most messages, and bytes, in a request. A larger message is a request of its own. */
  readonly requestSize: number;
  readonly requestBytes: number;
  readonly timeoutMs: number;
  /** Whether a batch with a key is that key's messages in order. Only for a broker that takes a request whole or not. */
  readonly isFifo?: boolean;
  /** A failure is that message's alone. */
  pack(message: OutboxMessage): Packed;
  /** Resolves once acknowledged, to the errors of any that failed, by position. `signal` aborts when the wait ends. */
  send(target: string, parcels: readonly Packed[], signal: AbortSignal): Promise<readonly (Error | undefined)[]>;
}

export type Outcomes = PromiseSettledResult<undefined>[];

interface Entry<Packed> {
  readonly index: number;
  readonly parcel: Packed;
}

/** Below the outbox's own default, which would use an attempt. */
export const readRequestTimeout: Reader<number> = optional(integer(1, 3_600_000), 20_000);

/** Sends batches as requests within a broker's limits, and blames a refusal on the message that caused it. */
export class RequestSender<Packed extends Parcel> {
  constructor(private readonly port: RequestPort<Packed>) {}

  async sendOne(message: OutboxMessage, signal?: AbortSignal): Promise<void> {
    const [outcome] = await this.send([message], signal);
    if (outcome?.status === 'rejected') throw outcome.reason;
  }

  async send(messages: readonly OutboxMessage[], signal?: AbortSignal): Promise<Outcomes> {
    const inOrder = this.port.isFifo === true && messages.some(({ key }) => key !== null);
    const outcomes = new Map<number, Outcomes[number]>();
    const entries: Entry<Packed>[] = [];
    for (const [index, message] of messages.entries()) {
      try {
        entries.push({ index, parcel: this.port.pack(message) });
      } catch (reason) {
        outcomes.set(index, { status: 'rejected', reason });
        if (inOrder) break;
      }
    }

    /** Resolves to whether all were acknowledged. */
    const sendAll = async (requests: readonly Entry<Packed>[][]): Promise<boolean> => {
      if (!inOrder) return (await Promise.all(requests.map(sendRequest))).every(Boolean);
      for (const request of requests) if (!(await sendRequest(request))) return false;
      return true;
    };
    const sendRequest = async (request: Entry<Packed>[]): Promise<boolean> => {
      try {
        const errors = await this.call(request, signal);
        for (const [at, { index }] of request.entries()) {
          const reason = errors[at];
          outcomes.set(index, reason ? { status: 'rejected', reason } : { status: 'fulfilled', value: undefined });
        }
        return !errors.some(Boolean);
      } catch (reason) {
        const half = request.length >> 1;
        if (half > 0 && reason instanceof PermanentError) return sendAll([request.slice(0, half), request.slice(half)]);
        for (const { index } of request) outcomes.set(index, { status: 'rejected', reason });
        return false;
      }
    };
    // Each request listens to it, and there may be more than Node's warning allows.
    if (signal) setMaxListeners(0, signal);
    if (!inOrder) entries.sort((a, b) => compare(a.parcel.target, b.parcel.target));
    await sendAll(this.split(entries));

    const unsent = (): Error => new Error('It was not sent, because an earlier message of its key failed.');
    return messages.map((_, index) => outcomes.get(index) ?? { status: 'rejected', reason: unsent() });
  }

  private split(entries: readonly Entry<Packed>[]): Entry<Packed>[][] {
    const requests: Entry<Packed>[][] = [];
    let bytes = 0;
    for (const entry of entries) {
      const open = requests.at(-1);
      bytes += entry.parcel.bytes;
      const hasRoom = open && open.length < this.port.requestSize && bytes <= this.port.requestBytes;
      if (hasRoom && open[0]?.parcel.target === entry.parcel.target) {
        open.push(entry);
      } else {
        requests.push([entry]);
        bytes = entry.parcel.bytes;
      }
    }
    return requests;
  }

  private async call(request: readonly Entry<Packed>[], signal?: AbortSignal): Promise<readonly (Error | undefined)[]> {
    const { port } = this;
    const parcels = request.map(({ parcel }) => parcel);
    signal?.throwIfAborted();
    const ended = new AbortController();
    const abort = (): void => {
      ended.abort(signal?.reason);
    };
    const timer = setTimeout(() => {
      ended.abort(new DestinationUnavailableError(`${port.name} did not answer within ${port.timeoutMs} ms.`));
    }, port.timeoutMs);
    signal?.addEventListener('abort', abort);
    const aborted = once(ended.signal, 'abort').then(() => Promise.reject(ended.signal.reason as Error));
    try {
      return await Promise.race([aborted, port.send(parcels[0]?.target ?? '', parcels, ended.signal)]);
    } catch (error) {
      throw ended.signal.aborted ? ended.signal.reason : error;
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    }
  }
}

const compare = (a: string, b: string): number => Number(a > b) - Number(a < b);
