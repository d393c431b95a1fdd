import { randomUUID } from 'node:crypto';
import { isExactType, likePattern, type ClaimRequest, type Queue } from '../../../../kit/src/internal.js';
import { INDEXED_TYPE_LENGTH } from './lane-fragments.js';
import { jsonLiteral, script, type Statement } from './statements.js';

/** Claims, commits, and then reads the leased messages. So the queue's lock is free before any message is sent. */
export function claimScript(s: string, queue: Queue, request: ClaimRequest): Statement {
  const token = randomUUID();
  const claim = `select ${s}.claim(${jsonLiteral({ ...queue, ...encodeClaim(request), token })})::text`;
  return script(claim, `select * from ${s}.leased_messages('${token}')`);
}

type TypeFilters = NonNullable<ClaimRequest['types']>;

/** Separates the exact names, which the server compares faster, from the filters that need `like` or a source. */
function encodeTypes(types: TypeFilters): { exact: string[]; patterns: [string, string | null][] } {
  return {
    exact: types.filter(isExactType).map(({ pattern }) => pattern),
    patterns: types.filter((type) => !isExactType(type)).map(({ pattern, source }) => [likePattern(pattern), source]),
  };
}

/** A part of the index of types: the event types that begin with `prefix`. */
interface TypeRange {
  readonly prefix: string;
  /** Only the event type that equals the prefix. */
  readonly exact?: true;
  /** Only this source of that event type. */
  readonly source?: string;
  /** The claim wants every message in the range. */
  readonly whole?: true;
}

/** The smallest range that has all the messages which a filter matches. */
function rangeOf({ pattern, source }: TypeFilters[number]): TypeRange {
  const star = pattern.indexOf('*');
  return star < 0 ? { prefix: pattern, exact: true, source: source ?? undefined } : { prefix: pattern.slice(0, star) };
}

/** Whether a filter matches every message in its range. */
const fillsItsRange = ({ pattern, source }: TypeFilters[number]): boolean =>
  source === null && /^[^*]*\**$/.test(pattern) && Buffer.byteLength(pattern) < INDEXED_TYPE_LENGTH;

/** Says where in the index of types a claim's messages can be, and which parts of that it can jump over. */
function encodeTypeRanges({ types, startTypes, skipTypes = [] }: ClaimRequest): object {
  const anySource = [types, startTypes].flat().every((type) => !type?.source);
  const whole = anySource && skipTypes.length === 0;
  return {
    typeRanges: (startTypes ?? types)
      ?.map(rangeOf)
      .map((range) => (whole && range.exact ? { ...range, whole } : range)),
    skipRanges: skipTypes.filter(fillsItsRange).map(rangeOf),
  };
}

/** The SQL tests whether an argument is present, so those that ask for nothing are left out. */
function encodeClaim(request: ClaimRequest): object {
  const { types, startTypes, skipTypes, skipTenants, headsOnly, ...rest } = request;
  const encoded = types && encodeTypes(types);
  return {
    ...rest,
    maxBytes: Math.min(request.maxBytes, Number.MAX_SAFE_INTEGER),
    ...(headsOnly && { headsOnly }),
    exactTypes: encoded?.exact,
    typePatterns: encoded?.patterns,
    startTypes: startTypes && encodeTypes(startTypes),
    skipTypes: skipTypes?.length ? encodeTypes(skipTypes) : undefined,
    skipTenants: skipTenants?.length ? skipTenants : undefined,
    ...encodeTypeRanges(request),
  };
}
