import type { BoxContext } from '../engine/context.js';
import type { MakeDelivery } from '../engine/delivery.js';
import { Dispatcher } from '../engine/dispatcher.js';
import { ConfigurationError } from '../errors.js';
import { canEmptyContext } from '../support/async-context.js';
import { RunOnce } from '../support/run-once.js';
import { OutcomeCounter, type OutcomeCounts } from '../telemetry/outcome-counter.js';
import { verifyTransactionHosts } from '../writing/ambient-transaction.js';
import type { Reservations } from '../writing/reservations.js';
import { runShutdownStep } from './polling.js';

interface Parts {
  readonly enabled: boolean;
  readonly reservations: Reservations | undefined;
  readonly deliveries: () => ReadonlyMap<string, MakeDelivery>;
  readonly stopPolling: () => Promise<void>;
}

/** Opens a box's stores and creates its dispatchers when they are first needed, and closes whatever was opened. */
export class Lifecycle {
  /** One for each destination, once `prepare` has resolved. */
  readonly dispatchers: Dispatcher[] = [];
  private preparing = new RunOnce();
  private readonly opening = new RunOnce();
  private closing: Promise<void> | undefined;

  constructor(
    private readonly context: BoxContext,
    private readonly parts: Parts,
  ) {}

  /**
   * Opens the stores only, which is all that a write needs. A write must not create a publisher, because the app and
   * the publisher's provider may still be under construction.
   */
  openStores(): Promise<void> {
    return this.opening.run(() => this.connect());
  }

  /** Creates the dispatchers, and opens the stores. */
  prepare(): Promise<void> {
    return this.preparing.run(() => this.createDispatchers().then(() => this.openStores()));
  }

  /** The box has gained a destination. Its dispatcher is created by the next `prepare`. */
  addedDestination(): void {
    this.preparing = new RunOnce();
  }

  close(): Promise<void> {
    return (this.closing ??= this.closeAll());
  }

  refuseIfClosed(): void {
    if (this.closing) throw new ConfigurationError(`${this.context.box.box} has been closed. Make a new one.`);
  }

  refuseIfWriteOnly(): void {
    if (!this.context.settings.writeOnly) return;
    throw new ConfigurationError(`${this.context.box.box} has config.writeOnly, so it processes nothing here.`);
  }

  /** Opens the box if necessary, runs `work` on all its dispatchers at once, and adds up their counts. */
  async onEachDispatcher(work: (dispatcher: Dispatcher) => Promise<OutcomeCounts>): Promise<OutcomeCounts> {
    await this.prepare();
    this.refuseIfClosed();
    const total = new OutcomeCounter();
    for (const result of await Promise.all(this.dispatchers.map(work))) total.add(result);
    return total.result;
  }

  private async createDispatchers(): Promise<void> {
    const { box, settings } = this.context;
    if (!this.parts.enabled || settings.writeOnly) return;
    // This runs again after a failure to open. It skips the dispatchers that exist, because replacing one would leave
    // its publisher unclosed.
    for (const [destination, make] of [...this.parts.deliveries()].slice(this.dispatchers.length)) {
      const delivery = await make();
      // A run that began before `addedDestination` may have got there first.
      if (this.dispatchers.some(({ queue }) => queue.destination === destination)) continue;
      const { maxRetries, deadLettersHoldKey = box.deadLettersHoldKey } = delivery;
      const queue = { ...box, destination, maxRetries, deadLettersHoldKey };
      this.dispatchers.push(new Dispatcher(this.context, queue, delivery));
    }
  }

  private async connect(): Promise<void> {
    const { store, box, reporter } = this.context;
    if (!this.parts.enabled) {
      throw new ConfigurationError(
        `${box.box} has enabled: false, so it stores nothing. To store without delivering, use config.writeOnly.`,
      );
    }
    await store.open(reporter.logger);
    verifyTransactionHosts(store);
    if (!canEmptyContext()) {
      reporter.log.once(
        `Event Forge cannot empty an async context on Node.js ${process.version}. If it was first imported inside a ` +
          "request, handlers see that request's AsyncLocalStorage values. Import it at startup, or upgrade it.",
      );
    }
    await this.parts.reservations?.open();
    this.context.dualWrites?.start();
  }

  private async closeAll(): Promise<void> {
    const { context, parts } = this;
    await parts.stopPolling();
    await this.preparing.succeeded();
    const opened = await this.opening.succeeded();
    await Promise.all(
      this.dispatchers.map((dispatcher) => runShutdownStep(context, 'Closing a publisher', () => dispatcher.close())),
    );
    if (opened) {
      await runShutdownStep(context, 'Closing the reservation store', () => parts.reservations?.close());
      await runShutdownStep(context, 'Closing the repository', () => context.store.close());
    }
    context.dualWrites?.stop();
    context.reporter.close();
  }
}
