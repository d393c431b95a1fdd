import { childPath, dictionary, refuse, text, type Reader } from '../config/readers.js';
import { InvalidInputError } from '../errors.js';
import type { Codec, EventCodecs } from './codec.js';
import type { Decoded } from './jsonified.js';

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

interface Validation {
  readonly issues?: readonly Issue[] | undefined;
}

/** The part of Standard Schema (zod, valibot, arktype) that Event Forge uses. */
export interface StandardSchema<Input = unknown> {
  readonly '~standard': {
    readonly validate: (value: unknown) => Validation | Promise<Validation>;
    readonly types?: { readonly input: Input } | undefined;
  };
}

/** Standard Schemas by event type. They only validate: their defaults and transforms never change a payload. */
export type EventSchemas = Readonly<Record<string, StandardSchema>>;

type PayloadIn<Entry> = Entry extends StandardSchema
  ? NonNullable<Entry['~standard']['types']>['input']
  : Entry extends readonly (infer Each)[]
    ? PayloadIn<Each>
    : Entry extends Codec<infer Output, infer Input>
      ? Decoded<Output, Input>
      : never;

/** The event types and payloads that a set of schemas, or of codecs, describes. */
export type EventsOf<Declarations extends EventSchemas | EventCodecs> = {
  [Type in keyof Declarations]: PayloadIn<Declarations[Type]>;
};

export const readSchemas: Reader<Map<string, StandardSchema>> = dictionary(text(Infinity), (value, path) =>
  typeof (value as Partial<StandardSchema> | null)?.['~standard']?.validate === 'function'
    ? (value as StandardSchema)
    : refuse(path, value, 'a Standard Schema, such as one made with zod or valibot'),
);

function throwIfInvalid({ issues }: Validation, root: string): undefined {
  if (!issues) return;
  const path = (issues[0]?.path ?? []).reduce<string>((parent, segment) => {
    const step = typeof segment === 'object' ? segment.key : segment;
    return typeof step === 'number' ? `${parent}[${step}]` : childPath(parent, String(step));
  }, root);
  const others = issues.length > 1 ? ` (and ${issues.length - 1} more)` : '';
  throw new InvalidInputError(path, `does not fit the event's schema: ${issues[0]?.message ?? 'invalid'}${others}`);
}

/**
 * Throws `InvalidInputError` if the payload does not fit the schema. The schema's defaults and transforms are ignored.
 * It returns a promise only for an asynchronous schema, so that other writes start in the order of their calls.
 */
export function checkSchema(schema: StandardSchema, payload: unknown, path: string): Promise<undefined> | undefined {
  const validation = schema['~standard'].validate(payload);
  if ('then' in validation) return validation.then((result) => throwIfInvalid(result, path));
  throwIfInvalid(validation, path);
  return undefined;
}
