import { isRecord, refuse, sharedBy } from '../../../../kit/src/internal.js';

interface RecordedEvents {
  readonly recorded: object[];
  /** An aggregate root's events stay in its own list, so that its `commit()` still publishes them in process. */
  readonly written: WeakSet<object>;
}

const STATE_SLOT = 'entity-journal';

const recordedEventsOf = (entity: object): RecordedEvents =>
  sharedBy<RecordedEvents>(entity, STATE_SLOT, () => ({ recorded: [], written: new WeakSet() }));

/** The events of an `AggregateRoot` of `@nestjs/cqrs`, or of anything with its shape. */
const uncommittedEventsOf = (entity: { getUncommittedEvents?: () => readonly object[] }): readonly object[] =>
  typeof entity.getUncommittedEvents === 'function' ? entity.getUncommittedEvents() : [];

/**
 * Notes a domain event on an entity. It is written to the outbox in the transaction that next saves or removes it.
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
  // Entities that never have events are left as they are.
  if (!Object.hasOwn(entity, Symbol.for(`event-forge.${STATE_SLOT}`))) return [...applied];
  const { recorded, written } = recordedEventsOf(entity);
  return [...recorded, ...applied.filter((event) => !written.has(event))];
}

/** Counts the pending events as written, and returns the way to undo that. */
export function markWritten(entity: object): () => void {
  const { recorded, written } = recordedEventsOf(entity);
  const taken = recorded.splice(0);
  const applied = uncommittedEventsOf(entity).filter((event) => !written.has(event));
  for (const event of applied) written.add(event);
  return () => {
    for (const event of applied) written.delete(event);
    // The root has forgotten those that a `commit()` inside the transaction has published.
    const kept = new Set(uncommittedEventsOf(entity));
    recorded.unshift(...taken, ...applied.filter((event) => !kept.has(event)));
  };
}
