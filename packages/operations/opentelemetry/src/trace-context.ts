import { createTraceState, isSpanContextValid, TraceFlags, type SpanContext } from '@opentelemetry/api';
import type { Metadata } from '../../../core/src/index.js';
import { isRecord } from '../../../core/src/internal.js';

// This file reads and writes W3C trace context itself. The app's propagator may use another format, or add baggage that
// would then be sent to third parties.
const TRACEPARENT = /^(?!ff)([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-.*)?$/;

/** Parses stored metadata. Invalid metadata counts as empty here; the error is reported when the message is decoded. */
export function parseMetadata(stored: string | null): Metadata {
  try {
    const parsed: unknown = stored === null ? null : JSON.parse(stored);
    return isRecord(parsed) ? (parsed as Metadata) : {};
  } catch {
    return {};
  }
}

/** Reads a trace header from metadata. Header names are case-insensitive. */
export function headerOf(metadata: Metadata, name: 'traceparent' | 'tracestate'): string | undefined {
  const value: unknown = metadata[name] ?? Object.entries(metadata).find(([key]) => key.toLowerCase() === name)?.[1];
  return typeof value === 'string' ? value : undefined;
}

/** The context in which the message was created, if it carries a valid one. */
export function creationContextOf(metadata: Metadata): SpanContext | undefined {
  const [, version, traceId, spanId, flags, more] =
    TRACEPARENT.exec(headerOf(metadata, 'traceparent')?.trim() ?? '') ?? [];
  if (!traceId || !spanId || !flags || (version === '00' && more)) return undefined;
  const state = headerOf(metadata, 'tracestate');
  const creation = { traceId, spanId, traceFlags: parseInt(flags, 16), isRemote: true };
  return isSpanContextValid(creation)
    ? { ...creation, ...(state && { traceState: createTraceState(state) }) }
    : undefined;
}

const bytesOf = (metadata: Metadata): number => Buffer.byteLength(Object.entries(metadata).flat().join(''));

/**
 * Returns the encoded metadata with `traceparent` added, and `tracestate` if that fits too, or undefined if neither
 * fits in `maxBytes`. An inbox with the same limit would refuse a message that exceeded it.
 */
export function withTraceContext(metadata: Metadata, span: SpanContext, maxBytes: number): string | undefined {
  if (!isSpanContextValid(span)) return undefined;
  const traceparent = `00-${span.traceId}-${span.spanId}-0${span.traceFlags & TraceFlags.SAMPLED}`.toLowerCase();
  const tracestate = headerOf(metadata, 'tracestate') === undefined ? span.traceState?.serialize() : undefined;
  const withParent = { ...metadata, traceparent };
  const choices =
    tracestate && /^[ -~]+$/.test(tracestate) ? [{ ...withParent, tracestate }, withParent] : [withParent];
  const fitting = choices.find((choice) => bytesOf(choice) <= maxBytes);
  return fitting && JSON.stringify(fitting);
}
