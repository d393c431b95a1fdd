import { trace, type TracerProvider } from '@opentelemetry/api';
import type { Telemetry } from '../../../core/src/index.js';
import {
  implementing,
  optional,
  readOptions,
  section,
  telemetryOf,
  type Probe,
  type WatchedBox,
} from '../../../core/src/internal.js';
import { TracingProbe } from './tracing-probe.js';

/** The options of `openTelemetry()`. */
export interface OpenTelemetryOptions {
  /** The global one by default, which may be registered later. */
  readonly tracerProvider?: TracerProvider;
}

const readTracingOptions = section({
  tracerProvider: optional(implementing<TracerProvider>('a TracerProvider of OpenTelemetry', 'getTracer')),
});

/**
 * Traces each box that has the result as its `telemetry` option, and carries W3C trace context in its messages'
 * metadata. Setting up the SDK is up to the app.
 *
 * @example InboxOutboxModule.forRoot({ outbox, inbox, publisher, telemetry: openTelemetry() })
 */
export function openTelemetry(options?: OpenTelemetryOptions): Telemetry {
  const { tracerProvider = trace } = readOptions(readTracingOptions, options, 'openTelemetry');
  return telemetryOf({
    attach: (box: WatchedBox, metadataBytes: number): Probe =>
      new TracingProbe(() => tracerProvider.getTracer('event-forge'), box, metadataBytes),
  });
}
