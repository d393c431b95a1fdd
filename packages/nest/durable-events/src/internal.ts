// What event-forge/event-emitter and event-forge/cqrs share. This package is no entry point of its own.
export { bridgeModule, type EventLibrary, type Listener } from './bridge.js';
export type { Emitted, EventWriter } from './event-writer.js';
export { storeEventsIn } from './given-transaction.js';
export { listenerContext, type ListenerContext } from './listener-context.js';
export { ListenerOptions } from './listener-options.decorator.js';
export type { Class, ClassConverter, DurableEvent, DurableEventsOptions, Setup } from './options.js';
