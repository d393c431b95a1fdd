import type { JsMsg, StoredMsg } from '@nats-io/jetstream';
import type { MsgHdrs } from '@nats-io/transport-node';

/** A message of the stream, whether the durable consumer delivered it or it was read directly. */
export interface Delivery {
  readonly sequence: number;
  readonly storedAtMs: number;
  readonly subject: string;
  /** Missing if the driver cannot decode them. */
  readonly headers: readonly (readonly [string, readonly string[]])[] | undefined;
  readonly data: Uint8Array;
}

function headersOf(decode: () => MsgHdrs | undefined): Delivery['headers'] {
  try {
    return [...(decode() ?? [])];
  } catch {
    return undefined;
  }
}

export function fromConsumer(message: JsMsg): Delivery {
  const { seq: sequence, subject, data, timestampNanos } = message;
  const storedAtMs = Number(timestampNanos / 1_000_000n);
  return { sequence, storedAtMs, subject, data, headers: headersOf(() => message.headers) };
}

export function fromStream(message: StoredMsg): Delivery {
  const { seq: sequence, subject, data, time } = message;
  return { sequence, storedAtMs: time.getTime(), subject, data, headers: headersOf(() => message.header) };
}
