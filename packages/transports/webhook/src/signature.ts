import { createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { InvalidInputError } from '../../../core/src/index.js';
import { oneOrMore, type Reader } from '../../../kit/src/internal.js';

const SECRET = /^(?:whsec_)?([A-Za-z0-9+/]+={0,2})$/;
/** Visible ASCII but the full stop, with which part of a signed body could be passed off as the id. */
const WEBHOOK_ID = /^[!-\-/-~]+$/;

/** What a request says about its signature, before the body has been checked against it. */
export interface ReceivedSignature {
  readonly id: string;
  readonly timestamp: string;
  readonly signatures: readonly string[];
}

/** Reads a secret, or several during a rotation, into keys. */
export function secrets(minBytes: number): Reader<Buffer[]> {
  return oneOrMore((value, path) => {
    const key = Buffer.from(SECRET.exec(typeof value === 'string' ? value.trim() : '')?.[1] ?? '', 'base64');
    if (key.length >= minBytes) return key;
    throw new InvalidInputError(
      path,
      `${value === undefined ? 'is missing. It ' : ''}must be whsec_ and at least ${minBytes} bytes in Base64. ` +
        'This makes one: echo whsec_$(openssl rand -base64 32)',
    );
  });
}

/** A message's id as a `webhook-id`. Different ids stay different, and a UUID stays as it is. */
export function webhookIdOf(id: string): string {
  return encodeURIComponent(id).replaceAll('.', '%2E');
}

function sign(key: Buffer, id: string, timestamp: string, body: Uint8Array): string {
  return `v1,${createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64')}`;
}

/** The three headers of Standard Webhooks, for an attempt that is made now. */
export function signatureHeaders(keys: readonly Buffer[], id: string, body: Uint8Array): Record<string, string> {
  const timestamp = String(Math.floor(Date.now() / 1000));
  const signature = keys.map((key) => sign(key, id, timestamp, body)).join(' ');
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signature };
}

/** Returns nothing unless all three headers are there and well-formed. */
export function parseSignatureHeaders(headers: IncomingHttpHeaders): ReceivedSignature | undefined {
  const { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signature } = headers;
  if (typeof id !== 'string' || typeof timestamp !== 'string' || typeof signature !== 'string') return undefined;
  if (!WEBHOOK_ID.test(id) || !/^\d{1,15}$/.test(timestamp)) return undefined;
  return { id, timestamp, signatures: signature.split(' ') };
}

/** Whether any signature was made with any of the keys. Those of other schemes match nothing. */
export function isSigned(keys: readonly Buffer[], received: ReceivedSignature, body: Uint8Array): boolean {
  const given = received.signatures.map((signature) => Buffer.from(signature));
  return keys.some((key) => {
    const expected = Buffer.from(sign(key, received.id, received.timestamp, body));
    return given.some((signature) => signature.length === expected.length && timingSafeEqual(signature, expected));
  });
}
