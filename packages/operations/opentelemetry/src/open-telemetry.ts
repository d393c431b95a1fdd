import { trace, type TracerProvider } from '@opentelemetry/api';
import type { Telemetry } from '../../../core/src/index.js';
import {
  implementing,
  optional,
  readOptions,
  section,
  telemetryOf,
  type BoxObserver,
  type WatchedBox,
} from '../../../core/src/internal.js';
import { TracingObserver } from './tracing-observer.js';

/** The options of `openTelemetry()`. */
export interface OpenTelemetryOptions {
  /** The provider of the tracer. The default is the global one, which may be registered later. */
  readonly tracerProvider?: TracerProvider;
}

const readTracingOptions = section({
  tracerProvider: optional(implementing<TracerProvider>('a TracerProvider of OpenTelemetry', 'getTracer')),
});

/**
 * Creates tracing to pass as a box's `telemetry` option. It makes spans for writes and attempts, and carries W3C trace
 * context in each message's metadata. Your app has to set up the OpenTelemetry SDK.
 *
 * @example InboxOutboxModule.forRoot({ outbox, inbox, publisher, telemetry: openTelemetry() })
 */
export function openTelemetry(options?: OpenTelemetryOptions): Telemetry {
  const { tracerProvider = trace } = readOptions(readTracingOptions, options, 'openTelemetry');
  return telemetryOf({
    attach: (box: WatchedBox, metadataBytes: number): BoxObserver =>
      new TracingObserver(() => tracerProvider.getTracer('event-forge'), box, metadataBytes),
  });
}
