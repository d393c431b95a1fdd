// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { BOX_KEYS, FORMAT } from './keys.js';
