import { ValidationPipe, type ArgumentMetadata, type Type } from '@nestjs/common';
import type { ApplicationConfig, ContextId } from '@nestjs/core';
import { ConfigurationError, type Handler } from '../../../../core/src/index.js';
import { childPath } from '../../../../core/src/internal.js';
import type { HandlerDeclaration } from '../inbox-handler.decorator.js';
import type { FoundProvider } from '../provider-methods.js';
import { EnhancedCall, type Enhancers, type Parameter } from './enhanced-call.js';
import { contextIdFor, globalSources, instancesOf, sourceOf, type EnhancerSource } from './enhancer-sources.js';
import type { DecoratedParameter, NestMetadata } from './nest-metadata.js';
import { ENHANCER_KINDS, type EnhancerKind, type HandlerEnhancers } from './options.js';
import { partOf } from './parameter.decorators.js';

/** What the enhancers of all handlers have in common. */
export interface EnhancerSetup {
  readonly metadata: NestMetadata;
  readonly config: ApplicationConfig;
}

interface Plan {
  readonly guards: readonly EnhancerSource[];
  readonly interceptors: readonly EnhancerSource[];
  readonly filters: readonly EnhancerSource[];
  readonly parameters: readonly Parameter<EnhancerSource>[];
}

/** The types that the compiler records for interfaces and other plain values. */
const PLAIN_TYPES: readonly unknown[] = [undefined, Object, Array, String, Number, Boolean, BigInt, Buffer, Uint8Array];

const functionOf = (owner: object | null | undefined, method: string | symbol): unknown =>
  (owner as Record<string | symbol, unknown> | null | undefined)?.[method];

const isWithoutType = ({ instance }: EnhancerSource): boolean =>
  instance instanceof ValidationPipe && Reflect.get(instance, 'expectedType') === undefined;

async function enhancersIn(plan: Plan, contextId: ContextId | undefined): Promise<Enhancers> {
  const parameters: Parameter[] = [];
  for (const parameter of plan.parameters) {
    parameters.push({ ...parameter, pipes: await instancesOf(parameter.pipes, contextId) });
  }
  return {
    guards: await instancesOf(plan.guards, contextId),
    interceptors: await instancesOf(plan.interceptors, contextId),
    filters: await instancesOf(plan.filters, contextId),
    parameters,
  };
}

/** Reads the enhancers and parameter decorators of one handler, and makes sure that none is passed over in silence. */
export class DecoratedHandler {
  private readonly type: Type;
  private readonly declared: unknown;
  private readonly parameters: readonly DecoratedParameter[];

  constructor(
    private readonly setup: EnhancerSetup,
    private readonly provider: FoundProvider,
    private readonly declaration: Pick<HandlerDeclaration, 'declaredOn' | 'method' | 'batch' | 'transactional'>,
    private readonly warn: (problem: string) => void,
  ) {
    const { wrapper, access } = provider;
    const prototype = access.prototype ?? declaration.declaredOn;
    // They differ if a class decorator has wrapped the class in a proxy.
    this.type = (wrapper.metatype?.prototype === prototype ? wrapper.metatype : prototype.constructor) as Type;
    this.declared = functionOf(prototype, declaration.method) ?? functionOf(access.instance, declaration.method);
    this.parameters = setup.metadata.parameters(prototype, declaration.method);
  }

  /** Returns the function to register, or undefined if the method is to be called plainly. */
  createHandler(setting: HandlerEnhancers | undefined): Handler | undefined {
    if (!setting) {
      this.reportUnused(setting === false);
      return undefined;
    }
    this.refuseLostEnhancers();
    const plan = this.plan(setting === true ? [] : setting.global);
    const sources = [plan.guards, plan.interceptors, plan.filters, ...plan.parameters.map(({ pipes }) => pipes)].flat();
    if (sources.length === 0 && plan.parameters.length === 0) return undefined;

    const { access } = this.provider;
    const { method, batch, transactional = true } = this.declaration;
    const { type, declared } = this;
    const enhanced = { type, declared, isBatch: Boolean(batch), transactional, metadata: this.setup.metadata };
    const scoped = sources.find((source) => source.scoped)?.scoped;
    const singletons = scoped ? undefined : enhancersIn(plan, undefined);
    return async (input, context) => {
      const contextId = access.contextIdFor?.(input) ?? (scoped && contextIdFor(scoped, input));
      const host = await access.resolve(input, contextId);
      const call = new EnhancedCall(enhanced, await (singletons ?? enhancersIn(plan, contextId)), input, context);
      return call.run((values) => (host[method] as (...given: unknown[]) => unknown).apply(host, values));
    };
  }

  /** Nest's own decorators get only a warning, since they may be meant for a controller's routes. */
  private reportUnused(isDeliberate: boolean): void {
    if (this.parameters.some(({ factory, isBody }) => factory && partOf(factory) && !isBody)) {
      throw new ConfigurationError('Its parameter decorators need the option enhancers: true. Add it.');
    }
    const unused: string[] = ENHANCER_KINDS.filter((kind) => this.own(kind).length > 0);
    if (this.parameters.length > 0) unused.push('parameter decorators');
    if (unused.length === 0 || isDeliberate) return;
    this.warn(
      `Its ${unused.join(', ')} do not run for messages. Give it enhancers: true to run them, or enhancers: false if ` +
        'they are not meant for messages.',
    );
  }

  /** An overriding method inherits `@InboxHandler`, but Nest keeps enhancers on the function that was overridden. */
  private refuseLostEnhancers(): void {
    const { metadata } = this.setup;
    const { declaredOn, method } = this.declaration;
    const lost = ENHANCER_KINDS.filter(
      (kind) =>
        metadata.enhancers(kind, functionOf(declaredOn, method)).length > 0 &&
        metadata.enhancers(kind, this.declared).length === 0,
    );
    if (lost.length === 0) return;
    throw new ConfigurationError(
      `It overrides a handler of ${declaredOn.constructor.name}, and does not inherit its ${lost.join(', ')}. Repeat ` +
        'their decorators on it, or give it an @InboxHandler of its own to do without them.',
    );
  }

  private own(kind: EnhancerKind): readonly object[] {
    const { metadata } = this.setup;
    return [...metadata.enhancers(kind, this.type), ...metadata.enhancers(kind, this.declared)];
  }

  private plan(global: readonly EnhancerKind[]): Plan {
    const sources = (kind: EnhancerKind): EnhancerSource[] => [
      ...(global.includes(kind) ? globalSources(kind, this.setup.config) : []),
      ...this.own(kind).map((given) => sourceOf(kind, given, this.provider.wrapper)),
    ];
    if (this.parameters.length === 0 && this.own('pipes').length > 0) {
      this.warn('Its pipes do not run, because no parameter has a decorator. Add @PayloadParam() to one.');
    }
    const pipes = sources('pipes');
    return {
      guards: sources('guards'),
      interceptors: sources('interceptors'),
      filters: sources('filters').reverse(),
      parameters: [...this.parameters]
        .sort((a, b) => a.index - b.index)
        .map((parameter) => this.planParameter(parameter, pipes)),
    };
  }

  private planParameter(given: DecoratedParameter, shared: readonly EnhancerSource[]): Parameter<EnhancerSource> {
    const { index, factory, data, schema, pipes: own = [] } = given;
    if (!factory) {
      throw new ConfigurationError(
        `Its parameter ${index + 1} has a decorator that needs a request. Use @PayloadParam(), @MessageParam(), ` +
          '@ContextParam() or one from createParamDecorator().',
      );
    }
    const { method, batch, declaredOn } = this.declaration;
    const { wrapper, access } = this.provider;
    const types = Reflect.getMetadata('design:paramtypes', access.prototype ?? declaredOn, method) as
      Type[] | undefined;
    const part = partOf(factory);
    const pipes = [
      // The message and the context are Event Forge's own, and hold things that a pipe's copy would break.
      ...(part === 'message' || part === 'context' ? [] : shared),
      ...own.flatMap((pipe) => (pipe ? sourceOf('pipes', pipe, wrapper) : [])),
    ];
    // In a batch, pipes get the items of an array, whose type the compiler does not record.
    const metatype = batch ? undefined : types?.[index];
    const metadata = { type: part === 'payload' ? 'body' : 'custom', metatype, data, schema } as ArgumentMetadata;
    if (part === 'payload') this.checkValidation(index, pipes, metatype, Boolean(batch) || !types);
    const whole = part ?? `parameter ${index + 1}`;
    return { index, factory, metadata, pipes, path: part && typeof data === 'string' ? childPath(whole, data) : whole };
  }

  /** Warns of a payload that looks as if it were validated, and is not. */
  private checkValidation(index: number, pipes: readonly EnhancerSource[], type: unknown, isTypeLost: boolean): void {
    if (pipes.length === 0 && !PLAIN_TYPES.includes(type)) {
      this.warn(
        `Its parameter ${index + 1} has a class as its type, but no pipe runs on it, so it gets the payload unchecked. ` +
          "Give it a ValidationPipe, or use the app's global pipes with enhancers: { global: ['pipes'] }.",
      );
    } else if (pipes.length > 0 && isTypeLost && pipes.every(isWithoutType)) {
      this.warn(
        `ValidationPipe cannot tell the class of its parameter ${index + 1}, and so checks nothing. That happens in a ` +
          'batch handler, and without emitDecoratorMetadata. Give the parameter new ValidationPipe({ expectedType }).',
      );
    }
  }
}
