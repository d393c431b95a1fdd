import type { Type } from '@nestjs/common';
import { isClassSyntax, readOneMiddleware, readOptions } from '../../../core/src/internal.js';
import type { BoxRegistry } from './box-registry.js';
import type { ClassBuilder } from './class-builder.js';

type Use = ReturnType<typeof readOneMiddleware>;

/** A middleware may be a plain function too, which has a prototype as a class does. */
export const isMiddlewareClass = (value: unknown): value is Type =>
  typeof value === 'function' && (isClassSyntax(value) || 'use' in Object(value.prototype));

/**
 * Replaces the classes in a `middleware` option with functions. A class is built once all providers exist, because it
 * may depend on the inbox or outbox, and before any box opens, so that a mistake stops the boot.
 */
export function withClassesBuilt(given: unknown, path: string, classes: ClassBuilder, registry: BoxRegistry): unknown {
  if (!Array.isArray(given)) return given;
  return given.map((each: unknown, index) => {
    if (!isMiddlewareClass(each)) return each;
    const where = `${path}[${index}]`;
    let building: Promise<Use> | undefined;
    const build = (): Promise<Use> =>
      (building ??= classes.findOrBuild(each, where).then((built) => readOptions(readOneMiddleware, built, where)));
    registry.beforeOpening.push(build);
    return (async (message, context, next) => (await build())(message, context, next)) satisfies Use;
  });
}
