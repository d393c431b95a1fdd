// The factories that collection.json names. They are for the Nest CLI, not for apps.
export { handler, publisher } from './generate.js';
export { nestAdd } from './nest-add.js';
