import { encodedPayloadOf, PermanentError, type EncodedPayload } from '../../../../core/src/index.js';
import { decodeJson, errorLine, isJsonContentType, JSON_CONTENT_TYPE } from '../../../../core/src/internal.js';
import type { Pipeline } from '../config/pipelines.js';
import { compileExpression, type Expression } from './expression.js';
import { containsAny, exactJson, roundedDecimals } from './numbers.js';

const SHARED = [
  'eventType',
  'key',
  'aggregateType',
  'aggregateId',
  'schemaVersion',
  'tenant',
  'priority',
  'metadata',
  'payload',
] as const;

/** The fields of a message that an expression can read, in a pipeline from an outbox and in one to an inbox. */
export const FIELDS = { outbox: ['id', ...SHARED, 'createdAt'], inbox: ['messageId', 'source', ...SHARED] } as const;

/** A message on its way out of an outbox or into an inbox. */
export interface StepInput {
  readonly payload: unknown;
}

/**
 * A pipeline's two optional steps, its filter and its transform, as one function. It drops a message, leaves it
 * unchanged, or returns a new payload. It throws `PermanentError` if a step fails.
 */
export type Steps = (message: StepInput) => 'filtered' | 'unchanged' | EncodedPayload;

function parse({ contentType, body }: EncodedPayload): unknown {
  if (isJsonContentType(contentType)) return decodeJson(body);
  throw new TypeError(`The payload is ${contentType}, not JSON`);
}

/**
 * The object that an expression reads. Its payload is parsed on first use, so a filter on the other fields works with
 * any content type.
 */
export function inputOf(message: StepInput, fields: readonly string[]): object {
  const input: Record<string, unknown> = {};
  for (const name of fields) {
    const value = (message as unknown as Record<string, unknown>)[name];
    input[name] = value instanceof Date ? value.toISOString() : (value ?? (name === 'metadata' ? {} : null));
  }
  // A transform that copies the whole message, such as `@`, gets these two only from a message that has them.
  Object.defineProperty(input, 'tenant', { enumerable: input.tenant !== null });
  Object.defineProperty(input, 'priority', { value: input.priority ?? 0, enumerable: Boolean(input.priority) });
  let payload: unknown;
  return Object.defineProperty(input, 'payload', {
    enumerable: true,
    get: () => (payload ??= parse(encodedPayloadOf(message))),
  });
}

/** In JMESPath, false, null and every empty string, list or object count as false. */
const isFalse = (value: unknown): boolean =>
  value === null || value === false || value === '' || (typeof value === 'object' && Object.keys(value).length === 0);

function transformed(message: StepInput, result: unknown): EncodedPayload {
  if (result === null) throw new TypeError('It gave null, so the message may lack a field that it reads');
  const { contentType, body } = encodedPayloadOf(message);
  const rounded = isJsonContentType(contentType) ? roundedDecimals(body) : new Set();
  if (rounded.size > 0 && containsAny(result, (item) => rounded.has(item))) {
    throw new RangeError('It would round a decimal that has more digits than a double. Send that as a string');
  }
  return { contentType: JSON_CONTENT_TYPE, body: exactJson(result) };
}

/**
 * Compiles a pipeline's filter and transform. If it has neither, this returns undefined and loads no JMESPath library.
 */
export async function compileSteps(pipeline: Pipeline): Promise<Steps | undefined> {
  const fields = FIELDS[pipeline.kind];
  const compile = async (step: 'filter' | 'transform'): Promise<Expression | undefined> =>
    pipeline[step] === undefined ? undefined : compileExpression(pipeline[step], `${pipeline.path}.${step}`, fields);
  const filter = await compile('filter');
  const transform = await compile('transform');
  if (!filter && !transform) return undefined;
  return (message) => {
    const input = inputOf(message, fields);
    let step = 'filter';
    try {
      if (filter && isFalse(filter(input))) return 'filtered';
      step = 'transform';
      return transform ? transformed(message, transform(input)) : 'unchanged';
    } catch (error) {
      throw new PermanentError(`The ${step} of the pipeline ${pipeline.name} failed: ${errorLine(error)}`);
    }
  };
}
