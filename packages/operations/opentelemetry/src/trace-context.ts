import { createTraceState, isSpanContextValid, TraceFlags, type SpanContext } from '@opentelemetry/api';
import type { Metadata } from '../../../core/src/index.js';
import { isRecord } from '../../../core/src/internal.js';

// W3C's format is written here, not by the app's propagator: that may be another, or send baggage to third parties.
const TRACEPARENT = /^(?!ff)([\da-f]{2})-([\da-f]{32})-([\da-f]{16})-([\da-f]{2})(-.*)?$/;

/** Metadata that cannot be read carries no trace. Opening the message reports it. */
export function parseMetadata(stored: string | null): Metadata {
  try {
    const parsed: unknown = stored === null ? null : JSON.parse(stored);
    return isRecord(parsed) ? (parsed as Metadata) : {};
  } catch {
    return {};
  }
}

/** Header names know no case. */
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
 * The encoded metadata with as much of the context as fits, or nothing if none does. Going over the limit would have
 * an inbox with the same limit refuse the message.
 */
export function withTraceContext(metadata: Metadata, span: SpanContext, maxBytes: number): string | undefined {
  if (!isSpanContextValid(span)) return undefined;
  const traceparent = `00-${span.traceId}-${span.spanId}-0${span.traceFlags & TraceFlags.SAMPLED}`.toLowerCase();
  const tracestate = headerOf(metadata, 'tracestate') === undefined ? span.traceState?.serialize() : undefined;
  const least = { ...metadata, traceparent };
  const choices = tracestate && /^[ -~]+$/.test(tracestate) ? [{ ...least, tracestate }, least] : [least];
  const fitting = choices.find((choice) => bytesOf(choice) <= maxBytes);
  return fitting && JSON.stringify(fitting);
}
