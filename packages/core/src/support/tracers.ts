// Core does not depend on OpenTelemetry or dd-trace. It finds them through the globals in which they register.

interface OtelContext {
  getValue(key: symbol): unknown;
  setValue(key: symbol, value: unknown): OtelContext;
}

interface OtelContextManager {
  active(): OtelContext;
  with<Result>(context: OtelContext, work: () => Result): Result;
}

interface DatadogSpan {
  context(): { readonly _trace?: { isRecording?: boolean } };
  finish(): void;
}

interface DatadogTracer {
  startSpan(name: string, options: { readonly tags: object }): DatadogSpan;
  scope(): { activate<Result>(span: DatadogSpan, work: () => Result): Result };
}

const OTEL_API = Symbol.for('opentelemetry.js.api.1');
/** What `suppressTracing` of `@opentelemetry/core` sets. */
const SUPPRESS_TRACING = Symbol.for('OpenTelemetry SDK Context Key SUPPRESS_TRACING');

const globals = globalThis as {
  readonly [OTEL_API]?: { readonly context?: OtelContextManager };
  readonly _ddtrace?: DatadogTracer;
};

export const hasTracer = (): boolean => globals[OTEL_API]?.context !== undefined || globals._ddtrace !== undefined;

/** OpenTelemetry's exporters suppress tracing around their own requests. */
export const isTracingSuppressed = (): boolean =>
  globals[OTEL_API]?.context?.active().getValue(SUPPRESS_TRACING) === true;

/** Calls `work` in OpenTelemetry's active context, or in the context that `change` derives from it. */
export function inOtelContext<Result>(work: () => Result, change?: (active: OtelContext) => OtelContext): Result {
  const manager = globals[OTEL_API]?.context;
  if (!manager) return work();
  const active = manager.active();
  return manager.with(change?.(active) ?? active, work);
}

/** dd-trace cannot be suppressed, so the work's spans become part of a trace that is not exported. */
function inDroppedDatadogTrace<Result>(work: () => Result): Result {
  const tracer = globals._ddtrace;
  if (!tracer) return work();
  // The tag is public API, and makes the Datadog agent drop the trace. The private flag keeps it from being sent at
  // all.
  const span = tracer.startSpan('event_forge.background', { tags: { 'manual.drop': true } });
  const trace = span.context()._trace;
  if (trace) trace.isRecording = false;
  // The span is finished at once, because a trace keeps all its spans in memory while any of them is open.
  span.finish();
  return tracer.scope().activate(span, work);
}

/** Calls `work` in a context in which the automatic instrumentation of OpenTelemetry and dd-trace exports no span. */
export function untraced<Result>(work: () => Result): Result {
  return inOtelContext(
    () => inDroppedDatadogTrace(work),
    (active) => active.setValue(SUPPRESS_TRACING, true),
  );
}
