// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { BOX_KEYS } from './keys.js';
export { CHANGE, REPLAY_HISTORY } from './lua/change.js';
export { CLAIM } from './lua/claim.js';
export { SWEEP } from './lua/maintenance.js';
export { MERGE } from './lua/merge.js';
export { MARK_HANDLED, SETTLE } from './lua/settle.js';
export { WRITE } from './lua/write.js';
