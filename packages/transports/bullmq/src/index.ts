import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('bullmq');
checkDriver('ioredis');

export { BullMQPublisher } from './bullmq.publisher.js';
export type { BullMQJobData } from './job-data.js';
export type { BullMQMessage, BullMQPublisherOptions } from './publisher.options.js';
