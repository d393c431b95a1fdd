import { afterAll, beforeEach } from '@jest/globals';
import { context, propagation, trace, type Span } from '@opentelemetry/api';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';

/** Registers the real SDK for one spec file. */
export function useTracing() {
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  provider.register();
  beforeEach(() => exporter.reset());
  afterAll(async () => {
    await provider.shutdown();
    for (const api of [trace, context, propagation]) api.disable();
  });
  return {
    /** The finished spans whose names start with this. */
    spans: (prefix = '') => exporter.getFinishedSpans().filter(({ name }) => name.startsWith(prefix)),
    inSpan: <Result>(name: string, work: (span: Span) => Promise<Result>) =>
      trace.getTracer('app').startActiveSpan(name, (span) => work(span).finally(() => span.end())),
  };
}
