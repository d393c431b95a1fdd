// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { amount, count } from './amount.js';
export { describeBox, readBoxName } from './box-info.js';
export { toJson } from './to-json.js';
