// Amending: replacing the payload or the metadata of a dead letter, which keeps its place in its key.
import { isUint8Array } from 'node:util/types';
import { MAX_NAME_BYTES, type Limits } from '../config/box-config.js';
import { anyValue, object, optional, text } from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import type { PayloadCheck } from '../message/check-payload.js';
import type { Codecs, Content } from '../message/codecs.js';
import { isJsonContentType, JSON_CONTENT_TYPE } from '../message/content-type.js';
import { inputFields, metadataReader } from '../message/input.js';
import type { Metadata } from '../message/messages.js';
import { isRawPayload, rawPayload } from '../message/payload.js';
import type { StoredAmendment } from '../store/auditing.js';
import { auditingOf, auditNote, NOBODY, readAuthor } from './audit.js';
import type { StoreAccess } from './message-queries.js';

/** The most dead letters with one id. There is one for each destination, and each replay from the history. */
const MAX_COPIES = 10_000;

/** What to replace in a dead letter. A part that is left out stays as it is. */
export interface Amendment {
  /** The whole new payload. */
  readonly payload?: unknown;
  /** The version of the new payload's shape. By default it is the dead letter's own. */
  readonly schemaVersion?: string | number;
  /** The whole new metadata. To keep the present entries, such as a trace's, include them. */
  readonly metadata?: Metadata;
}

/** What a new message of the box has to pass. */
export interface ContentRules {
  readonly limits: Limits;
  readonly codecs: Codecs;
  readonly check: PayloadCheck;
}

/** Encodes a new payload in the dead letter's own format, unless a codec or `rawPayload` gives another. */
function encode(codecs: Codecs, old: Content, payload: unknown, schemaVersion: string | null): Content {
  const { eventType, contentType } = old;
  if (isRawPayload(payload) || codecs.hasCodecFor(eventType))
    return codecs.encode(payload, { eventType, schemaVersion }, 'payload');
  if (isUint8Array(payload))
    return codecs.encode(rawPayload(payload, contentType), { eventType, schemaVersion }, 'payload');
  if (contentType !== JSON_CONTENT_TYPE && (!isJsonContentType(contentType) || codecs.isCodecMissing(old))) {
    throw new InvalidInputError(
      'payload',
      `has to be encoded as ${contentType}, and there is no codec for that here. Give the codec, or the encoded bytes.`,
    );
  }
  return { ...codecs.encode(payload, { eventType, schemaVersion }, 'payload'), contentType };
}

/** Amends the dead letters with this id, and resolves to their number. If one is refused, none is changed. */
export async function amend(
  access: StoreAccess,
  { limits, codecs, check }: ContentRules,
  [givenId, amendment, by]: readonly [id: unknown, amendment: unknown, by: unknown],
): Promise<number> {
  const id = text(MAX_NAME_BYTES)(givenId, 'id');
  const { schemaVersion: readVersion } = inputFields(limits);
  const fields = { payload: anyValue, schemaVersion: readVersion, metadata: optional(metadataReader(limits)) };
  const given = object(fields, 'The amendment')(amendment, '');
  const amended = (['payload', 'metadata'] as const).filter((part) => given[part] !== undefined);
  if (given.schemaVersion !== null && given.payload === undefined)
    throw new InvalidInputError('schemaVersion', 'describes a new payload, but there is none. Give the payload too.');
  if (amended.length === 0) throw new InvalidInputError('The amendment', 'is empty. Give a payload, metadata or both.');
  const store = auditingOf(access.store, 'deadLetters.amend()');
  const audit = auditNote(access, readAuthor(by) ?? NOBODY, { action: 'amend', filter: { id: [id] }, amended });
  await access.ready();

  const letters = await access.store.find(access.box, { ids: [id], states: ['dead'] }, { after: 0, limit: MAX_COPIES });
  const changes: [destination: string, change: StoredAmendment][] = [];
  for (const letter of letters) {
    const version = given.schemaVersion ?? letter.schemaVersion;
    const payload = given.payload === undefined ? undefined : encode(codecs, letter, given.payload, version);
    if (payload) await check(payload);
    changes.push([letter.destination, { seq: letter.seq, payload, metadata: given.metadata }]);
  }
  let count = 0;
  for (const [destination, change] of changes) {
    if (await store.amend({ ...access.box, destination, audit }, change)) count++;
  }
  return count;
}
