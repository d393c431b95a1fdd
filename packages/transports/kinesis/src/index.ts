import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@aws-sdk/client-kinesis');

export { KinesisPublisher } from './kinesis.publisher.js';
export type { KinesisPublisherOptions } from './publisher.options.js';
