import { createParamDecorator, type ExecutionContext, type PipeTransform, type Type } from '@nestjs/common';
import type { HandlerContext, InboxMessage } from '../../../../core/src/index.js';

const PART = Symbol.for('event-forge.handler-parameter');

/** What one of our parameter decorators gives. */
export type Part = 'payload' | 'message' | 'context';

/** The function behind a parameter decorator. */
export type ParameterFactory = ((data: unknown, context: ExecutionContext) => unknown) & { readonly [PART]?: Part };

/** A parameter decorator that takes the name of one field, or pipes, or both. */
type HandlerParameter<Field extends string = string> = (
  fieldOrPipe?: Field | PipeTransform | Type<PipeTransform>,
  ...pipes: (PipeTransform | Type<PipeTransform>)[]
) => ParameterDecorator;

function factoryOf(part: Part, whole: (context: ExecutionContext) => unknown): ParameterFactory {
  const factory: ParameterFactory = (field, context) => {
    const value = whole(context) as Record<string, unknown> | null | undefined;
    return typeof field === 'string' ? value?.[field] : value;
  };
  return Object.assign(factory, { [PART]: part });
}

/** Returns undefined for a decorator that is not one of ours. */
export const partOf = (factory: ParameterFactory): Part | undefined => factory[PART];

export const readPayload = factoryOf('payload', (context) => context.getArgByIndex<InboxMessage>(0).payload);

/**
 * Gives a handler's parameter the payload, or one field of it. Pipes treat it as they treat the body of a request. The
 * handler needs the option `enhancers`.
 *
 * @example charge(@PayloadParam(new ValidationPipe({ transform: true })) order: OrderDto) {}
 */
export const PayloadParam: HandlerParameter = createParamDecorator(readPayload);

/** Gives a handler's parameter the message, or one field of it. The handler needs the option `enhancers`. */
export const MessageParam: HandlerParameter<keyof InboxMessage> = createParamDecorator(
  factoryOf('message', (context) => context.getArgByIndex(0)),
);

/**
 * Gives a handler's parameter its `HandlerContext`, or one field of it. The handler needs the option `enhancers`.
 *
 * @example charge(@PayloadParam() order: OrderDto, @ContextParam('transaction') manager: EntityManager) {}
 */
export const ContextParam: (field?: keyof HandlerContext) => ParameterDecorator = createParamDecorator(
  factoryOf('context', (context) => context.getArgByIndex(1)),
);
