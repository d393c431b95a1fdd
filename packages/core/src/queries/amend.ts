// Amending: replacing the payload or the metadata of a dead letter, which keeps its place in its key.
import { isUint8Array } from 'node:util/types';
import { MAX_NAME_BYTES, type Limits } from '../config/box-config.js';
import { anyValue, isRecord, object, optional, text } from '../config/readers.js';
import type { StoreAccess } from '../engine/context.js';
import { InvalidInputError } from '../errors.js';
import type { PayloadCheck } from '../message/check-payload.js';
import type { Codecs, Content } from '../message/codecs.js';
import { isJsonContentType, JSON_CONTENT_TYPE } from '../message/content-type.js';
import { inputFields, metadataReader } from '../message/input.js';
import type { Metadata } from '../message/messages.js';
import { isRawPayload, rawPayload } from '../message/payload.js';
import type { StoredMessage } from '../message/records.js';
import type { StoredAmendment } from '../store/auditing.js';
import { auditingOf, auditNote, loggedFilter, NOBODY, readAuthor } from './audit.js';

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

/** The dead letters to amend: those with this id, or only the one for a destination. */
export type AmendTarget = string | { readonly id: string; readonly destination?: string };

const readName = text(MAX_NAME_BYTES);
const readTargetFields = object({ id: readName, destination: optional(readName) }, 'The first argument');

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

/** After a merge, one destination's copy holds other messages too, which another copy's correction would overwrite. */
function refuseIfDifferent([first, ...others]: readonly StoredMessage[], parts: readonly string[]): void {
  const differs = ({ destination, body, metadata }: StoredMessage): boolean =>
    first !== undefined &&
    destination !== first.destination &&
    ((parts.includes('payload') && Buffer.compare(body, first.body) !== 0) ||
      (parts.includes('metadata') && metadata !== first.metadata));
  if (!others.some(differs)) return;
  throw new InvalidInputError(
    'id',
    'has dead letters for several destinations, and their content differs. Amend one at a time, by id and destination.',
  );
}

/** Amends the dead letters with this id, and resolves to their number. If one is refused, none is changed. */
export async function amend(
  access: StoreAccess,
  { limits, codecs, check }: ContentRules,
  [target, amendment, by]: readonly [target: unknown, amendment: unknown, by: unknown],
): Promise<number> {
  const { id, destination: only } = readTargetFields(isRecord(target) ? target : { id: target }, '');
  const filter = { ids: [id], destination: only };
  const { schemaVersion: readVersion } = inputFields(limits);
  const fields = { payload: anyValue, schemaVersion: readVersion, metadata: optional(metadataReader(limits)) };
  const given = object(fields, 'The amendment')(amendment, '');
  const amended = (['payload', 'metadata'] as const).filter((part) => given[part] !== undefined);
  if (given.schemaVersion !== null && given.payload === undefined)
    throw new InvalidInputError('schemaVersion', 'describes a new payload, but there is none. Give the payload too.');
  if (amended.length === 0) throw new InvalidInputError('The amendment', 'is empty. Give a payload, metadata or both.');
  const store = auditingOf(access.store, 'deadLetters.amend()');
  const audit = auditNote(access, readAuthor(by) ?? NOBODY, { action: 'amend', filter: loggedFilter(filter), amended });
  await access.ready();

  const letters = await access.store.find(access.box, { ...filter, states: ['dead'] }, { after: 0, limit: MAX_COPIES });
  refuseIfDifferent(letters, amended);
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
