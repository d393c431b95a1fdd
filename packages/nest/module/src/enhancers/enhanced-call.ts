import {
  ForbiddenException,
  type ArgumentMetadata,
  type CanActivate,
  type ExceptionFilter,
  type ExecutionContext,
  type NestInterceptor,
  type PipeTransform,
  type Type,
} from '@nestjs/common';
import {
  DestinationUnavailableError,
  PermanentError,
  RetryAfterError,
  StoreUnavailableError,
  type HandlerContext,
} from '../../../../core/src/index.js';
import { runToEnd } from '../../../../core/src/internal.js';
import { executionContext } from './execution-context.js';
import { intercept } from './intercept.js';
import type { NestMetadata } from './nest-metadata.js';
import { partOf, type ParameterFactory } from './parameter.decorators.js';
import { guardRefusal, pipeRefusal } from './refusals.js';

export interface Parameter<Pipe = PipeTransform> {
  readonly index: number;
  readonly factory: ParameterFactory;
  readonly metadata: ArgumentMetadata;
  /** Names its value in errors. */
  readonly path: string;
  readonly pipes: readonly Pipe[];
}

/** A handler's enhancers, each list in the order in which it runs. */
export interface Enhancers {
  readonly guards: readonly CanActivate[];
  readonly interceptors: readonly NestInterceptor[];
  readonly filters: readonly ExceptionFilter[];
  readonly parameters: readonly Parameter[];
}

/** What is the same for every call of a handler. */
export interface EnhancedMethod {
  readonly type: Type;
  /** The function that carries the method's metadata. */
  readonly declared: unknown;
  readonly isBatch: boolean;
  readonly transactional: boolean;
  readonly metadata: NestMetadata;
}

const INSTRUCTIONS = [PermanentError, RetryAfterError, DestinationUnavailableError, StoreUnavailableError];

/** Whether an error tells the inbox what to do with the message. */
const isInstruction = (error: unknown): boolean => INSTRUCTIONS.some((type) => error instanceof type);

/**
 * One call of a handler, in Nest's order: guards, interceptors, pipes, the method, and a filter if any of them throws.
 *
 * Nest's `ExternalContextCreator` is not used. It always runs the global pipes, cannot run a method's guards without
 * the global ones, logs every error, and silently skips the guard classes of a host whose module it does not find,
 * which in Nest 11 is every controller.
 */
export class EnhancedCall {
  /** For each error with which a guard or pipe has refused the message, the error that the inbox gets instead. */
  private readonly refusals = new Map<unknown, PermanentError>();

  constructor(
    private readonly method: EnhancedMethod,
    private readonly enhancers: Enhancers,
    private readonly input: unknown,
    private readonly context: HandlerContext,
  ) {}

  async run(invoke: (values: unknown[]) => unknown): Promise<unknown> {
    const { guards, interceptors } = this.enhancers;
    const call = async (): Promise<unknown> => {
      const values = await this.arguments();
      this.context.signal.throwIfAborted();
      return runToEnd(invoke(values), this.context);
    };
    try {
      for (const message of this.messages) for (const guard of guards) await this.pass(guard, message);
      if (interceptors.length === 0) return await call();
      return await intercept({
        interceptors,
        context: this.contextOf(this.input),
        abortable: this.context,
        // In a transaction, the writes of the call that failed would commit with those of the next.
        mayRepeat: !this.method.transactional,
        call,
        choose: (original, replacement) => this.choose(original, replacement),
      });
    } catch (thrown) {
      const error = await this.filter(thrown);
      throw this.refusals.get(error) ?? error;
    }
  }

  private get messages(): readonly unknown[] {
    return this.method.isBatch ? (this.input as unknown[]) : [this.input];
  }

  private contextOf(input: unknown): ExecutionContext {
    return executionContext(this.method.type, this.method.declared, [input, this.context]);
  }

  private async pass(guard: CanActivate, message: unknown): Promise<void> {
    try {
      if (!(await runToEnd(guard.canActivate(this.contextOf(message)), this.context))) throw new ForbiddenException();
    } catch (error) {
      const refusal = guardRefusal(guard, error);
      if (refusal) this.refusals.set(error, refusal);
      throw error;
    }
  }

  /** A parameter without a decorator gets what it would get in any handler. */
  private async arguments(): Promise<unknown[]> {
    const values: unknown[] = [this.input, this.context];
    for (const parameter of this.enhancers.parameters) {
      const isList = this.method.isBatch && partOf(parameter.factory) !== 'context';
      const each: unknown[] = [];
      for (const message of isList ? this.messages : [this.input]) each.push(await this.valueOf(parameter, message));
      values[parameter.index] = isList ? each : each[0];
    }
    return values;
  }

  private async valueOf({ factory, metadata, path, pipes }: Parameter, message: unknown): Promise<unknown> {
    let value = await factory(metadata.data, this.contextOf(message));
    for (const pipe of pipes) {
      try {
        value = await pipe.transform(value, metadata);
      } catch (error) {
        const refusal = await pipeRefusal({ pipe, value, metadata, path }, error);
        if (refusal) this.refusals.set(error, refusal);
        throw error;
      }
    }
    return value;
  }

  /** An error that says what becomes of the message can only be replaced by another that does. */
  private choose(original: unknown, replacement: unknown): unknown {
    const isDecisive = (error: unknown): boolean => isInstruction(error) || this.refusals.has(error);
    return isDecisive(original) && !isDecisive(replacement) ? original : replacement;
  }

  /** Runs the first filter that catches the error, and returns the error that counts. A filter cannot make it go away. */
  private async filter(error: unknown): Promise<unknown> {
    const filter = this.enhancers.filters.find((each) => catches(this.method.metadata.caughtBy(each), error));
    try {
      await runToEnd(filter?.catch(error, this.contextOf(this.input)), this.context);
      return error;
    } catch (thrown) {
      if (thrown === error || !(thrown instanceof TypeError)) return this.choose(error, thrown);
      // A filter that was written for HTTP trips over the missing response, which must not hide the real error.
      const crash = `The exception filter ${filter?.constructor.name ?? ''} threw: ${thrown.message}`;
      return this.choose(error, new TypeError(crash, { cause: error }));
    }
  }
}

/** An instruction is no failure to report, so only a filter that names its class gets it. */
function catches(types: readonly Type[], error: unknown): boolean {
  if (isInstruction(error)) return types.some((type) => type !== Error && error instanceof type);
  return types.length === 0 || types.some((type) => error instanceof type);
}
