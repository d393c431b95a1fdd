// Reads what Nest's decorators have recorded. Nest does not publish where they record it, so each decorator is applied
// to a sample to find out.
import 'reflect-metadata';
import { Body, Catch, UseFilters, UseGuards, UseInterceptors, UsePipes, type Type } from '@nestjs/common';
import { ConfigurationError } from '../../../../core/src/index.js';
import { isRecord } from '../../../../core/src/internal.js';
import type { EnhancerKind } from './options.js';
import { readPayload, type ParameterFactory } from './parameter.decorators.js';

/** An enhancer as it was given to a decorator: an instance, or a class for Nest to build. */
export type GivenEnhancer = object | Type;

export interface DecoratedParameter {
  readonly index: number;
  /** The decorator's argument, such as the name of a field. */
  readonly data?: unknown;
  readonly pipes?: readonly (GivenEnhancer | undefined)[];
  /** The Standard Schema that Nest 12 passes on to pipes. */
  readonly schema?: unknown;
  /** It is missing for a decorator that only an HTTP route can serve, such as `@Req()`. */
  readonly factory?: ParameterFactory;
  /** Whether its decorator is Nest's own one for the body. */
  readonly isBody?: boolean;
}

const sampleClass = (): Type =>
  class {
    method(): void {
      // Only its decorators matter.
    }
  };

function notFound(decorator: string): never {
  throw new ConfigurationError(
    `This version of Nest records @${decorator} in a way that Event Forge does not know. Go back to the last version ` +
      'that worked, or upgrade Event Forge.',
  );
}

/** Finds the key under which a decorator lists its arguments. */
function keyOfList(decorator: (item: Type) => ClassDecorator): unknown {
  const [target, item] = [sampleClass(), sampleClass()];
  decorator(item)(target);
  const keys: unknown[] = Reflect.getOwnMetadataKeys(target);
  return keys.find((key) => [Reflect.getOwnMetadata(key, target)].flat().includes(item)) ?? notFound(decorator.name);
}

/** Finds the key of a method's parameters, and how the entry of a `@Body()` begins. */
function parameterKeys(): { parameters: unknown; bodyPrefix: string } {
  const target = sampleClass();
  Body()(target.prototype as object, 'method', 0);
  const [parameters] = Reflect.getOwnMetadataKeys(target, 'method') as unknown[];
  const entries: unknown = Reflect.getOwnMetadata(parameters, target, 'method');
  const [[name, entry] = ['']] = Object.entries(isRecord(entries) ? entries : {});
  if (!name.endsWith(':0') || !isRecord(entry) || entry.index !== 0 || !Array.isArray(entry.pipes)) notFound('Body');
  return { parameters, bodyPrefix: name.slice(0, -1) };
}

export class NestMetadata {
  private readonly keys = {
    guards: keyOfList(UseGuards),
    pipes: keyOfList(UsePipes),
    interceptors: keyOfList(UseInterceptors),
    filters: keyOfList(UseFilters),
    caught: keyOfList(Catch),
    ...parameterKeys(),
  };

  /** The enhancers on a class, including those that it inherits, or on a method's function. */
  enhancers(kind: EnhancerKind, target: unknown): readonly GivenEnhancer[] {
    if (typeof target !== 'function') return [];
    return (Reflect.getMetadata(this.keys[kind], target) as GivenEnhancer[] | undefined) ?? [];
  }

  /** The error classes in a filter's `@Catch()`. With none, it catches everything. */
  caughtBy(filter: object): readonly Type[] {
    return (Reflect.getMetadata(this.keys.caught, filter.constructor) as Type[] | undefined) ?? [];
  }

  /** `@Body()` gives the payload too, and so does `@Payload()` of `@nestjs/microservices`, which is recorded alike. */
  parameters(prototype: object, method: string | symbol): DecoratedParameter[] {
    const entries: unknown = Reflect.getMetadata(this.keys.parameters, prototype.constructor, method);
    return Object.entries((entries ?? {}) as Record<string, DecoratedParameter>).map(([name, parameter]) =>
      name.startsWith(this.keys.bodyPrefix) ? { ...parameter, factory: readPayload, isBody: true } : parameter,
    );
  }
}
