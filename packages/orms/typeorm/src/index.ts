import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('typeorm');

export { EventForgeMigration } from './migration.js';
export { TypeOrmInboxRepository, TypeOrmOutboxRepository } from './repositories.js';
export { eventConverter, type EventConverter } from './entities/converters.js';
export { EmitChanges, type EmitChangesOptions } from './entities/emit-changes.decorator.js';
export { entitySnapshot } from './entities/entity-snapshot.js';
export { pendingEvents, recordEvent } from './entities/recorded-events.js';
export {
  provideEntityEvents,
  enableEntityEvents,
  type EntityEventsOptions,
  type EntityEventsProvider,
  type EntityEventsProviderOptions,
} from './entities/enable-entity-events.js';
