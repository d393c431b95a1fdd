import { isRecord, refuse, sharedBy } from '../../../../kit/src/internal.js';

interface RecordedEvents {
  /** The events from `recordEvent` that have not been written yet. */
  readonly recorded: object[];
  /**
   * The events of an aggregate root that have been written. They are not removed from the root's own list, so that its
   * `commit()` still publishes them inside the process.
   */
  readonly written: WeakSet<object>;
}

const STATE_SLOT = 'entity-journal';

const recordedEventsOf = (entity: object): RecordedEvents =>
  sharedBy<RecordedEvents>(entity, STATE_SLOT, () => ({ recorded: [], written: new WeakSet() }));

/** The events of an `AggregateRoot` of `@nestjs/cqrs`, or of anything with its shape. */
const uncommittedEventsOf = (entity: { getUncommittedEvents?: () => readonly object[] }): readonly object[] =>
  typeof entity.getUncommittedEvents === 'function' ? entity.getUncommittedEvents() : [];

/**
 * Records a domain event on an entity. The next save or removal of the entity writes the event to the outbox, in the
 * same transaction.
 *
 * @example ship() { this.status = 'shipped'; recordEvent(this, new OrderShipped()); }
 */
export function recordEvent(entity: object, event: object): void {
  if (!isRecord(entity)) refuse('entity', entity, 'an entity');
  if (!isRecord(event)) refuse('event', event, 'an object');
  recordedEventsOf(entity).recorded.push(event);
}

/** The domain events of an entity that have not been written yet, oldest first. */
export function pendingEvents(entity: object): object[] {
  const applied = uncommittedEventsOf(entity);
  // Do not attach any state to an entity that has never had an event.
  if (!Object.hasOwn(entity, Symbol.for(`event-forge.${STATE_SLOT}`))) return [...applied];
  const { recorded, written } = recordedEventsOf(entity);
  return [...recorded, ...applied.filter((event) => !written.has(event))];
}

/** Marks an entity's pending events as written. Returns a function that undoes this, for a rollback. */
export function markWritten(entity: object): () => void {
  const { recorded, written } = recordedEventsOf(entity);
  const taken = recorded.splice(0);
  const applied = uncommittedEventsOf(entity).filter((event) => !written.has(event));
  for (const event of applied) written.add(event);
  return () => {
    for (const event of applied) written.delete(event);
    // If `commit()` was called inside the transaction, the root has cleared its list. Keep those events here instead.
    const kept = new Set(uncommittedEventsOf(entity));
    recorded.unshift(...taken, ...applied.filter((event) => !kept.has(event)));
  };
}
