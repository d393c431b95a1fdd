import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@nestjs/microservices');

export { ClientProxyPublisher } from './client-proxy.publisher.js';
export type { ClientProxyPublisherOptions } from './publisher.options.js';
export { receiveEvent } from './receive-event.js';
