import { configFields, type BoxKind, type BoxSettings } from '../config/box-config.js';
import { DEFAULT_NAME } from '../config/names.js';
import { ContextCapture, type TrustContext } from '../context/capture.js';
import { ContextRestorer } from '../context/restore.js';
import { SameContext } from '../context/same-context.js';
import { DualWriteDetector } from '../dual-writes/detector.js';
import type { BoxContext } from '../engine/context.js';
import type { MakeDelivery } from '../engine/delivery.js';
import { MiddlewareChain } from '../engine/running/middleware.js';
import { Lifecycle } from '../lifecycle/lifecycle.js';
import { Polling, type BoxHooks, type PollingParts } from '../lifecycle/polling.js';
import { payloadCheck, type PayloadCheck } from '../message/check-payload.js';
import { Codecs } from '../message/codecs.js';
import type { ReservationStore } from '../store/reservation-store.js';
import { inBackground } from '../support/async-context.js';
import { guardLogger } from '../support/logger.js';
import { ErrorHook } from '../telemetry/error-hook.js';
import { Instrumentation } from '../telemetry/instrumentation.js';
import { boxOf, type PayloadRules } from '../telemetry/replica-report.js';
import { Reporter } from '../telemetry/reporter.js';
import type { WatchedBox } from '../telemetry/telemetry.js';
import { hasSynchronousTransactions, openHostedTransactions, pendingWritesOf } from '../writing/ambient-transaction.js';
import { Reservations } from '../writing/reservations.js';
import { Writer } from '../writing/writer.js';
import type { BoxSetup } from './options.js';
import type { ResettableBox } from './resettable.js';

/** The checked options of an outbox or inbox, as far as the shared parts need them. */
export interface SharedSetup extends BoxSetup {
  readonly config: BoxSettings & { readonly trustContext?: TrustContext };
  readonly hooks: BoxHooks;
  readonly reservations?: ReservationStore;
}

/** The steps in which an outbox and an inbox differ. `BoxService` describes each. None is called during assembly. */
interface KindSpecificSteps
  extends Pick<BoxContext, 'retryIntervalMs'>, Pick<PollingParts, 'startConsumers' | 'stopConsumers'> {
  deliveries(): ReadonlyMap<string, MakeDelivery>;
}

/** The objects that do a box's work, on behalf of its `BoxService`. */
export interface BoxParts {
  readonly context: BoxContext;
  readonly lifecycle: Lifecycle;
  readonly polling: Polling;
  readonly writer: Writer;
  readonly codecs: Codecs;
  readonly checkPayload: PayloadCheck;
  readonly reservations: Reservations | undefined;
  /** Undefined in a disabled box. */
  readonly resettable: ResettableBox | undefined;
  /**
   * Connects the `telemetry` option to the box, once. A box calls this when it is first used, so that a metrics scrape
   * never opens a box that was only created to check its options.
   */
  attachTelemetry(service: WatchedBox): void;
}

function createDetector(setup: SharedSetup, reporter: Reporter): DualWriteDetector | undefined {
  const { detectDualWrites, enabled, repository: store } = setup;
  if (detectDualWrites.mode === 'off' || !enabled) return undefined;
  return new DualWriteDetector(detectDualWrites, {
    store,
    reporter,
    hostedTransactions: () => openHostedTransactions(store.transactionScope),
    seesEndAtOnce: () => !hasSynchronousTransactions(store.transactionScope),
    beforeCommit: () => pendingWritesOf(store),
  });
}

function payloadRulesOf(kind: BoxKind, { config, schemas, upcasters, codecs }: SharedSetup): PayloadRules | undefined {
  const { payloadBytes, payloadDepth, metadataBytes } = config.limits;
  const limits = { payloadBytes, payloadDepth, metadataBytes };
  const defaults = configFields(kind).limits(undefined, '');
  const isDefault = (Object.keys(limits) as (keyof typeof limits)[]).every((name) => limits[name] === defaults[name]);
  if (isDefault && schemas.size + upcasters.size + codecs.size === 0) return undefined;
  return { limits, schemas: [...schemas.keys()], upcasters: [...upcasters.keys()], codecs: [...codecs.keys()] };
}

/** Creates the parts of one box and connects them to each other. It opens nothing and starts nothing. */
export function assembleBox(kind: BoxKind, setup: SharedSetup, steps: KindSpecificSteps): BoxParts {
  const { name, enabled, repository: store, config: settings, hooks, drainTimeoutMs, telemetry } = setup;
  const box = boxOf(`${kind}:${name}`, settings);
  const logger = guardLogger(setup.logger, name === DEFAULT_NAME ? kind : box.box);
  const reporter = new Reporter(box.box, logger, () => steps.retryIntervalMs() !== null);
  if (setup.onError) reporter.errorHook = new ErrorHook(setup.onError, { kind, box: box.box }, reporter.log);

  const { context: carriers, middleware } = setup;
  const trust = settings.trustContext;
  const context: BoxContext = {
    store,
    box,
    settings,
    reporter,
    auditSeconds: settings.retention.auditSeconds,
    payloadRules: payloadRulesOf(kind, setup),
    capture: carriers.length > 0 || trust ? new ContextCapture(carriers, settings.limits, reporter, trust) : undefined,
    restorer: carriers.length > 0 ? new ContextRestorer(carriers, reporter.log) : undefined,
    middleware: middleware.length > 0 ? new MiddlewareChain(`${kind}.middleware`, middleware, reporter.log) : undefined,
    sameContext: carriers.length + middleware.length > 0 ? new SameContext(carriers, reporter.log) : undefined,
    dualWrites: createDetector(setup, reporter),
    ready: () => lifecycle.prepare(),
    retryIntervalMs: () => steps.retryIntervalMs(),
    announce: () => {
      polling.announced();
      // One announcement can cover many writes, so it must not run in the request context or trace of any one of them.
      inBackground(() => store.announce(box));
    },
  };
  const reservations = enabled && setup.reservations ? new Reservations(context, setup.reservations) : undefined;
  const lifecycle = new Lifecycle(context, {
    enabled,
    reservations,
    deliveries: (): ReadonlyMap<string, MakeDelivery> => steps.deliveries(),
    stopPolling: (): Promise<void> => polling.stop(),
  });
  const polling: Polling = new Polling(context, {
    dispatchers: lifecycle.dispatchers,
    hooks,
    drainTimeoutMs,
    startConsumers: (): Promise<void> => steps.startConsumers(),
    stopConsumers: (): Promise<unknown> => steps.stopConsumers(),
  });
  const resettable: ResettableBox = {
    context,
    reservations: setup.reservations,
    open: () => lifecycle.openStores(),
    keysCopied: async () => reservations?.keysCopied(),
    suspend: (drainMs, work) => polling.suspend(drainMs, work),
  };
  const codecs = new Codecs(setup.codecs, settings.limits);

  return {
    context,
    lifecycle,
    polling,
    writer: new Writer(context, () => lifecycle.openStores(), reservations),
    codecs,
    checkPayload: payloadCheck(setup, codecs),
    reservations,
    resettable: enabled ? resettable : undefined,
    attachTelemetry(service): void {
      if (!enabled || telemetry.length === 0) return;
      context.instrumentation ??= new Instrumentation(telemetry, service, settings.limits.metadataBytes, reporter.log);
    },
  };
}
