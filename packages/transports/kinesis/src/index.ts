import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('@aws-sdk/client-kinesis');

export { KinesisPublisher } from './kinesis.publisher.js';
export type { KinesisPublisherOptions } from './publisher.options.js';
