// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { changeFields } from './data-changes.js';
export { readRowId } from './row-id.js';
