// What a transport in another package needs. Every export here is promised for good, so add one only when it is asked for.
export { InboxFeed, type DeliveryPort, type FeedLimits, type SetAside } from './transport/inbox-feed.js';
export { toStructuredCloudEvent, type StructuredOptions } from './transport/structured-event.js';
export {
  readCloudEvent,
  toBinaryCloudEvent,
  type BinaryCloudEvent,
  type HeaderBinding,
} from './transport/text-headers.js';
export { UnreadableError } from './transport/unreadable.js';
