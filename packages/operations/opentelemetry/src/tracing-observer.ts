import {
  context,
  ROOT_CONTEXT,
  SpanKind,
  trace,
  type Attributes,
  type Context,
  type Link,
  type Span,
  type SpanContext,
  type Tracer,
} from '@opentelemetry/api';
import type {
  BoxObserver,
  ContextRunner,
  Failures,
  MessageFields,
  NewMessage,
  Scope,
  WatchedAttempt,
  WatchedBox,
  WriteScope,
} from '../../../core/src/internal.js';
import { endSpan } from './end-span.js';
import { creationContextOf, headerOf, parseMetadata, withTraceContext } from './trace-context.js';

/** The span kind of each operation, as OpenTelemetry's semantic conventions for messaging define it. */
const KINDS = {
  create: SpanKind.PRODUCER,
  send: SpanKind.CLIENT,
  receive: SpanKind.CLIENT,
  process: SpanKind.CONSUMER,
};

interface SpanPlan {
  readonly parent: Context;
  readonly attributes: Attributes;
  readonly links: Link[];
}

/**
 * A message's span attributes. They use the sender's id, so that it is the same in every service. The key is left out,
 * because keys often hold personal data.
 */
function attributesOf({ id, messageId, eventType }: MessageFields): Attributes {
  return { 'messaging.message.id': messageId ?? id, 'event_forge.event_type': eventType };
}

/**
 * A context whose parent is the span that created the message. It starts from the root context, because whatever is
 * active in the polling loop is unrelated to the message.
 */
function contextUnder(creation: SpanContext | undefined): Context {
  return creation ? trace.setSpanContext(ROOT_CONTEXT, creation) : ROOT_CONTEXT;
}

function enterContext(target: Context): ContextRunner {
  return (work) => context.with(target, work);
}

/** Makes the spans of one box. */
export class TracingObserver implements BoxObserver {
  private readonly box: string;

  constructor(
    private readonly tracer: () => Tracer,
    private readonly watched: WatchedBox,
    private readonly metadataBytes: number,
  ) {
    this.box = `${watched.kind}:${watched.name}`;
  }

  write(given: readonly NewMessage[]): WriteScope {
    const traced = given.map((message) => this.traceWrite(message));
    const only = traced.length === 1 ? traced[0]?.span : undefined;
    const end = (errors: readonly unknown[]): void => {
      for (const { span } of traced) if (span) endSpan(span, errors);
    };
    return {
      messages: traced.map(({ message }) => message),
      enter: only && enterContext(trace.setSpan(context.active(), only)),
      fail: (error) => end([error]),
      end({ repeats }): void {
        for (const { index } of repeats) traced[index]?.span?.setAttribute('event_forge.duplicate', true);
        end([]);
      },
    };
  }

  attempt({ messages, handler, attempt }: WatchedAttempt): Scope<Failures> {
    const links = messages.flatMap((message) => {
      const creation = creationContextOf(parseMetadata(message.metadata));
      return creation ? [{ context: creation, attributes: attributesOf(message) }] : [];
    });
    const [first] = messages;
    const only = messages.length === 1 ? first : undefined;
    // A span can have only one parent, so a batch starts a new trace and links to its messages.
    const parent = contextUnder(only && links[0]?.context);
    const attributes = {
      ...(only ? attributesOf(only) : { 'messaging.batch.message_count': messages.length }),
      ...(handler !== undefined && { 'messaging.destination.subscription.name': handler }),
      'event_forge.attempt': attempt,
    };
    const span =
      this.watched.kind === 'inbox'
        ? this.start('process', this.box, { parent, attributes, links })
        : this.start('send', first?.destination ?? this.box, { parent, attributes, links });
    return {
      enter: enterContext(trace.setSpan(parent, span)),
      end: (failures) => endSpan(span, [...(failures?.values() ?? [])]),
      fail: (error) => endSpan(span, [error]),
    };
  }

  /** Starts a write's span and adds its context to the message. An existing `traceparent` is kept, even if invalid. */
  private traceWrite(message: NewMessage): { readonly message: NewMessage; readonly span?: Span } {
    const metadata = parseMetadata(message.metadata);
    const hasOwn = headerOf(metadata, 'traceparent') !== undefined;
    const operation = this.watched.kind === 'inbox' ? 'receive' : 'create';
    if (hasOwn && operation === 'create') return { message };

    const creation = creationContextOf(metadata);
    const caller = trace.getSpanContext(context.active());
    // If the caller is already in the message's trace, as a traced webhook request is, its span is the closer parent.
    const parent = creation && creation.traceId !== caller?.traceId ? contextUnder(creation) : context.active();
    const links = creation ? [creation, ...(caller ? [caller] : [])].map((linked) => ({ context: linked })) : [];
    const span = this.start(operation, this.box, { parent, attributes: attributesOf(message), links });
    if (hasOwn) return { message, span };

    const encoded = withTraceContext(metadata, span.spanContext(), this.metadataBytes);
    if (encoded === undefined) span.setAttribute('event_forge.trace_context_dropped', true);
    return { message: encoded === undefined ? message : { ...message, metadata: encoded }, span };
  }

  private start(operation: keyof typeof KINDS, destination: string, { parent, attributes, links }: SpanPlan): Span {
    const common = {
      'messaging.system': 'event_forge',
      'messaging.operation.name': operation,
      'messaging.operation.type': operation,
      'messaging.destination.name': destination,
      'event_forge.box': this.box,
    };
    const options = { kind: KINDS[operation], attributes: { ...common, ...attributes }, links };
    return this.tracer().startSpan(`${operation} ${destination}`, options, parent);
  }
}
