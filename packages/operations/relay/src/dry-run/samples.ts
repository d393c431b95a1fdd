import { InvalidInputError, rawPayload } from '../../../../core/src/index.js';
import {
  attachStoredPayload,
  BYTES_CONTENT_TYPE,
  commonView,
  configFields,
  decodeJson,
  errorLine,
  inputFields,
  isRecord,
  JSON_CONTENT_TYPE,
  newMessage,
  object,
  oneOf,
  oneOrMore,
  optional,
  refuse,
  text,
} from '../../../../core/src/internal.js';
import { unchecked } from '../config/config-file.js';
import { decodeText, failIn, readText, type Fail } from '../config/read-text.js';
import { exactJson } from '../steps/numbers.js';
import type { StepInput } from '../steps/steps.js';

/** A message for a dry run, in the form that an outbox or a consumer would give it to a pipeline. */
export interface Sample extends StepInput {
  readonly id: string;
  readonly eventType: string;
  /** If set, the message goes to these destinations and the routes are not consulted. */
  readonly destination?: string | readonly string[];
}

/**
 * Fields that `event-forge preview` prints and a sample does not use. They are ignored so that its output can be used.
 */
const IGNORED = new Set([
  'box',
  'state',
  'attempts',
  'errors',
  'doneHandlers',
  'dueAt',
  'finishedAt',
  'scheduledAt',
  'expiresAt',
  'writtenAt',
  'idempotencyKey',
]);

const limits = configFields('outbox').limits({ payloadBytes: 2 ** 27, payloadDepth: 1000 }, '');
const name = optional(text(limits.nameBytes));
const fields = inputFields(limits);

const readFields = object(
  {
    ...fields,
    payload: unchecked,
    payloadEncoding: optional(oneOf('base64')),
    contentType: name,
    id: name,
    messageId: name,
    source: name,
    createdAt: name,
    destination: optional(oneOrMore(text(100))),
  },
  'The message',
);

const readSample = (value: unknown, fallbackId: string): Sample => {
  const given = readFields(
    isRecord(value) ? Object.fromEntries(Object.entries(value).filter(([field]) => !IGNORED.has(field))) : value,
    '',
  );
  const {
    id = fallbackId,
    messageId = id,
    source = 'sample',
    createdAt = new Date().toISOString(),
    destination,
  } = given;
  if (given.payload === undefined) refuse('payload', undefined, 'given, if only as null');
  const raw = given.payloadEncoding
    ? rawPayload(
        Buffer.from(text(Infinity)(given.payload, 'payload'), 'base64'),
        given.contentType ?? BYTES_CONTENT_TYPE,
      )
    : rawPayload(exactJson(given.payload), JSON_CONTENT_TYPE);
  const own = { id, source, messageId, idempotencyKey: null, repeatKey: null, destinations: [], createdAt: null };
  const stored = newMessage({ ...given, payload: fields.payload(raw, 'payload') }, own, '', limits);
  const sample = { ...commonView(stored, given.payload), messageId, source, createdAt, destination };
  attachStoredPayload(sample, stored);
  return sample;
};

const parse = (json: string): unknown => decodeJson(Buffer.from(json));

function valuesOf(json: string, fail: Fail): { readonly value: unknown; readonly line: number }[] {
  try {
    return [parse(json)].flat().map((value) => ({ value, line: 1 }));
  } catch {
    return json.split('\n').flatMap((one, index) => {
      try {
        return one.trim() === '' ? [] : [{ value: parse(one), line: index + 1 }];
      } catch {
        return fail(index + 1, 'This is not JSON. Give one message, a list of them, or one on each line.');
      }
    });
  }
}

/** Reads one message, a list or JSON Lines. Each gets the same validation and default key as in `createMessage`. */
function readSamples(json: string, fail: Fail): Sample[] {
  return valuesOf(json, fail).map(({ value, line }, index) => {
    try {
      return readSample(value, `sample-${index + 1}`);
    } catch (error) {
      if (error instanceof InvalidInputError) fail(line, `In message ${index + 1}: ${errorLine(error)}`);
      throw error;
    }
  });
}

/** Reads the samples in a file, or on standard input if the path is `-`. */
export async function loadSamples(path: string, readStdin: () => Promise<Buffer>): Promise<Sample[]> {
  const fail = failIn(path === '-' ? 'Standard input' : path);
  return readSamples(path === '-' ? decodeText(await readStdin(), fail) : await readText(path), fail);
}

/** Turns a waiting message, as the command lists it, into a sample by attaching its payload's bytes. */
export function sampleOfStored(message: Sample & { contentType?: string; payloadEncoding?: 'base64' }): Sample {
  const { payload, payloadEncoding, contentType = JSON_CONTENT_TYPE } = message;
  const body = payloadEncoding ? Buffer.from(payload as string, 'base64') : exactJson(payload);
  attachStoredPayload(message, { contentType, body });
  return message;
}
