import { SpanStatusCode, type Span } from '@opentelemetry/api';
import { RetryAfterError } from '../../../core/src/index.js';
import { describeError, withoutPayload } from '../../../core/src/internal.js';

const MAX_EXCEPTIONS = 10;

/**
 * Ends a span and records its errors. Only an error's name, message and stack are recorded, because its other
 * properties may hold payloads or credentials.
 */
export function endSpan(span: Span, thrown: readonly unknown[]): void {
  // `RetryAfterError` defers a message on purpose, so it does not count as a failure.
  const failures = thrown.filter((error) => !(error instanceof RetryAfterError));
  if (failures.length < thrown.length) span.setAttribute('event_forge.deferred', true);
  const errors = [...new Set(failures)].slice(0, MAX_EXCEPTIONS).map((error) => withoutPayload(describeError(error)));
  for (const { name, message, stack } of errors) span.recordException({ name, message, stack });
  const [first] = errors;
  if (first) {
    span.setAttribute('error.type', first.name);
    span.setStatus({ code: SpanStatusCode.ERROR, message: first.message });
  }
  span.end();
}
