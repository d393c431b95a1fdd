import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@nestjs/cqrs');

export {
  listenerContext,
  ListenerOptions,
  storeEventsIn,
  type ClassConverter,
  type DurableEvent,
  type DurableEventsOptions,
  type ListenerContext,
} from '../../durable-events/src/internal.js';
export { DurableCqrsModule } from './durable-cqrs.module.js';
