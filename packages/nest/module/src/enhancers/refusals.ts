// Turns the errors with which guards and pipes refuse a request into those that make a message a dead letter.
import { HttpException, ValidationPipe, type ArgumentMetadata, type PipeTransform } from '@nestjs/common';
import type { ValidationError } from '@nestjs/common';
import { EventForgeError, InvalidInputError, PermanentError } from '../../../../core/src/index.js';
import { asPermanent, childPath, isRecord } from '../../../../core/src/internal.js';

const MAX_PROBLEMS = 10;
const MAX_QUOTE_LENGTH = 1000;

const hasStatus = (error: unknown, ...statuses: number[]): error is HttpException =>
  error instanceof HttpException && statuses.includes(error.getStatus());

/** Returns undefined if the guard has failed rather than refused. */
export function guardRefusal(guard: object, error: unknown): PermanentError | undefined {
  if (!hasStatus(error, 401, 403)) return undefined;
  return new PermanentError(`The guard ${guard.constructor.name} refused the message.`, { cause: error });
}

/** Names each field and its broken rules. The rules' messages are left out, because they may quote the value. */
function problemsIn(errors: readonly ValidationError[], parent: string): [path: string, problem: string][] {
  return errors.flatMap(({ property, constraints = {}, children = [] }) => {
    // An error about the whole value has no property.
    const name = property as string | undefined;
    const path = name === undefined ? parent : /^\d+$/.test(name) ? `${parent}[${name}]` : childPath(parent, name);
    const rules = Object.keys(constraints).join(', ');
    return [...(rules ? [[path, `is not valid (${rules})`] as [string, string]] : []), ...problemsIn(children, path)];
  });
}

/**
 * Validates a refused value again to get class-validator's own errors, since the pipe's options decide what is left of
 * them in its exception. It returns none if a validator itself has failed.
 */
async function validationErrors(
  pipe: ValidationPipe,
  value: unknown,
  metadata: ArgumentMetadata,
): Promise<ValidationError[]> {
  let found: ValidationError[] = [];
  const exceptionFactory = (errors: ValidationError[]): unknown => (found = errors);
  try {
    await (Object.assign(Object.create(pipe), { exceptionFactory }) as ValidationPipe).transform(value, metadata);
  } catch {
    // It throws what the factory has returned.
  }
  return found;
}

const escaped = (text: string): string => text.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');

/** Lists the texts and numbers in a value, each as it is and as JSON writes it. */
function textsIn(value: unknown): string[] {
  const texts = new Set<string>();
  // A set's loop also visits what is added on the way, and each value only once.
  const values = new Set([value]);
  for (const each of values) {
    if (typeof each === 'string') texts.add(each.trim()).add(JSON.stringify(each).slice(1, -1).trim());
    else if (typeof each === 'number' || typeof each === 'bigint') texts.add(String(each));
    else if (typeof each === 'object' && each !== null && !ArrayBuffer.isView(each))
      for (const child of Object.values(each)) values.add(child);
  }
  return [...texts].filter((text) => text !== '');
}

/** Blanks out the parts of `value` that a pipe's message quotes. */
function withoutValues(reason: string, value: unknown): string {
  const lowerCase = reason.toLowerCase();
  const quoted = textsIn(value).filter((text) => lowerCase.includes(text.toLowerCase()));
  // A value that is too long for a regular expression would be most of the message anyway.
  if (quoted.some(({ length }) => length > MAX_QUOTE_LENGTH)) return '…';
  return quoted
    .sort((one, other) => other.length - one.length)
    .reduce((text, each) => text.replace(new RegExp(`(?<![a-z\\d])${escaped(each)}(?![a-z\\d])`, 'gi'), '…'), reason);
}

function reasonIn(error: HttpException): string {
  const response = error.getResponse();
  const messages = [isRecord(response) ? response.message : response].flat().filter((each) => typeof each === 'string');
  return messages.length > 0 ? messages.slice(0, MAX_PROBLEMS).join('; ') : error.message;
}

export interface PipeCall {
  readonly pipe: PipeTransform;
  readonly value: unknown;
  readonly metadata: ArgumentMetadata;
  /** Names the value, as in `payload.id`. */
  readonly path: string;
}

/** Returns undefined if the pipe has failed rather than refused. */
export async function pipeRefusal(call: PipeCall, error: unknown): Promise<PermanentError | undefined> {
  const { pipe, value, metadata, path } = call;
  if (error instanceof EventForgeError) return error instanceof InvalidInputError ? asPermanent(error) : undefined;
  const errors = pipe instanceof ValidationPipe ? await validationErrors(pipe, value, metadata) : [];
  if (errors.length > 0 && !isRecord(value)) return asPermanent(new InvalidInputError(path, 'is not an object.'));
  const [first, ...others] = problemsIn(errors, path);
  if (first) {
    const shown = others.slice(0, MAX_PROBLEMS - 1).map((problem) => `; ${problem.join(' ')}`);
    const more = others.length > shown.length ? ` (and ${others.length - shown.length} more)` : '';
    return asPermanent(new InvalidInputError(first[0], `${first[1]}${shown.join('')}${more}.`));
  }
  if (!hasStatus(error, 400, 422)) return undefined;
  const reason = withoutValues(reasonIn(error), value);
  return asPermanent(new InvalidInputError(path, `was refused by ${pipe.constructor.name}: ${reason}`));
}
