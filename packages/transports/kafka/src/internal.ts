// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { partitionByMessageKey } from './publisher/partition-by-message-key.js';
