import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@nestjs/event-emitter');

export {
  listenerContext,
  ListenerOptions,
  storeEventsIn,
  type ClassConverter,
  type DurableEvent,
  type DurableEventsOptions,
  type ListenerContext,
} from '../../durable-events/src/internal.js';
export { DurableEventEmitterModule } from './durable-event-emitter.module.js';
