import { InvalidInputError } from '../../../../core/src/index.js';
import {
  boolean,
  childPath,
  dictionary,
  integer,
  isRecord,
  list,
  number,
  oneOf,
  refuse,
  type Reader,
} from '../../../../core/src/internal.js';
import { unchecked } from './config-file.js';

/** An event's schema. Given its JSON pointer in a document, it returns a copy whose `$ref`s are valid at that place. */
export type JsonSchema = (pointer: string) => unknown;

const string: Reader<string> = (value, path) => (typeof value === 'string' ? value : refuse(path, value, 'a string'));
const readType = oneOf('object', 'array', 'string', 'number', 'integer', 'boolean', 'null');

const each = (names: string, reader: Reader<unknown>): [string, Reader<unknown>][] =>
  names.split(' ').map((name) => [name, reader]);

function resolves(root: unknown, reference: string): boolean {
  const steps = reference
    .split('/')
    .slice(1)
    .map((step) => step.replaceAll('~1', '/').replaceAll('~0', '~'));
  const child = (parent: unknown, step: string): unknown =>
    typeof parent === 'object' && parent !== null && Object.hasOwn(parent, step)
      ? (parent as Record<string, unknown>)[step]
      : undefined;
  return /^#(\/|$)/.test(reference) && steps.reduce(child, root) !== undefined;
}

/** Validates a JSON Schema of draft 7, which AsyncAPI uses, and puts `pointer` in front of each `$ref`. */
function schemaReader(root: unknown, pointer: string): Reader<unknown> {
  const schema: Reader<unknown> = (value, path) => {
    if (typeof value === 'boolean') return value;
    if (!isRecord(value)) return refuse(path, value, 'a JSON Schema');
    // `$id` and `$schema` are dropped, because either would change what a `$ref` means.
    const entries = Object.entries(value).filter(([name]) => name !== '$id' && name !== '$schema');
    return Object.fromEntries(
      entries.map(([name, item]) => [name, (keywords.get(name) ?? unchecked)(item, childPath(path, name))]),
    );
  };
  const reference: Reader<string> = (value, path) => {
    if (resolves(root, string(value, path))) return pointer + string(value, path).slice(1);
    throw new InvalidInputError(
      path,
      "must point into this event's schema, as #/definitions/money does. To share a schema, use a YAML anchor.",
    );
  };
  const namesOrSchema: Reader<unknown> = (value, path) => (Array.isArray(value) ? list(string) : schema)(value, path);
  const keywords: ReadonlyMap<string, Reader<unknown>> = new Map([
    ...each('$ref', reference),
    ...each('type', (value, path) => (Array.isArray(value) ? list(readType) : readType)(value, path)),
    ...each('not if then else contains propertyNames additionalProperties additionalItems', schema),
    ...each('unevaluatedProperties unevaluatedItems', schema),
    ...each('allOf anyOf oneOf prefixItems', list(schema)),
    ...each('items', (value, path) => (Array.isArray(value) ? list(schema) : schema)(value, path)),
    ...each('properties patternProperties definitions $defs dependentSchemas', (value, path) =>
      Object.fromEntries(dictionary(string, schema)(value, path)),
    ),
    ...each('dependencies', (value, path) => Object.fromEntries(dictionary(string, namesOrSchema)(value, path))),
    ...each('required', list(string)),
    ...each('enum examples', list(unchecked)),
    ...each('title description format pattern', string),
    ...each('uniqueItems readOnly writeOnly deprecated', boolean),
    ...each(
      'minimum maximum exclusiveMinimum exclusiveMaximum multipleOf',
      number(-Number.MAX_VALUE, Number.MAX_VALUE),
    ),
    ...each('minLength maxLength minItems maxItems minProperties maxProperties', integer(0, Number.MAX_SAFE_INTEGER)),
  ]);
  return schema;
}

export const readJsonSchema: Reader<JsonSchema> = (value, path) => {
  const at: JsonSchema = (pointer) => schemaReader(value, pointer)(value, path);
  at('#');
  return at;
};
