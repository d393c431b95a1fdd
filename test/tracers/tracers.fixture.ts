import { createRequire } from 'node:module';

/** The tracers patch a driver as it is required, so they and the drivers are loaded this way, in that order. */
export const load = createRequire(import.meta.url);

export interface Tracer {
  inSpan(name: string, work: () => Promise<void>): Promise<void>;
  /** Makes the tracer write another comment into the same statement, where it can be told to. */
  changeComments(): void;
  /** The spans that it has kept in this process. */
  spans(): unknown[];
}

function startOpenTelemetry(): Tracer {
  const { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } = load('@opentelemetry/sdk-trace-node');
  const { PgInstrumentation } = load('@opentelemetry/instrumentation-pg');
  const { MySQL2Instrumentation } = load('@opentelemetry/instrumentation-mysql2');
  const { IORedisInstrumentation } = load('@opentelemetry/instrumentation-ioredis');
  const exporter = new InMemorySpanExporter();
  const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
  provider.register();
  load('@opentelemetry/instrumentation').registerInstrumentations({
    instrumentations: [
      new PgInstrumentation({ addSqlCommenterCommentToQueries: true, enableTraceContextPropagation: true }),
      new MySQL2Instrumentation({ addSqlCommenterCommentToQueries: true }),
      new IORedisInstrumentation({ requireParentSpan: false }),
    ],
  });
  return {
    inSpan: (name, work) =>
      provider.getTracer('app').startActiveSpan(name, (span: any) => work().finally(() => span.end())),
    changeComments() {},
    spans: () =>
      exporter
        .getFinishedSpans()
        .map(({ name, attributes, status, events }: any) => [name, attributes, status, events]),
  };
}

/** It exports to the test's own server, and has everything else that would open a socket turned off. */
function startDatadog(dbmPropagationMode: string, url: string): Tracer {
  Object.assign(process.env, {
    DD_TRACE_AGENT_URL: url,
    DD_INSTRUMENTATION_TELEMETRY_ENABLED: 'false',
    DD_REMOTE_CONFIGURATION_ENABLED: 'false',
    DD_CRASHTRACKING_ENABLED: 'false',
    DD_PROFILING_ENABLED: 'false',
    DD_RUNTIME_METRICS_ENABLED: 'false',
    DD_TRACE_STARTUP_LOGS: 'false',
  });
  const tracer = load('dd-trace').init({ url, service: 'shop', dbmPropagationMode });
  return {
    inSpan: (name, work) => tracer.trace(name, () => work()),
    changeComments: () => tracer.use('pg', { service: 'renamed' }),
    spans: () => [],
  };
}

/** `name` is `opentelemetry`, or `dd-trace:` and a mode of its database monitoring. */
export function startTracer(name: string, agentUrl: string): Tracer {
  const [tracer, mode = ''] = name.split(':');
  return tracer === 'dd-trace' ? startDatadog(mode, agentUrl) : startOpenTelemetry();
}
