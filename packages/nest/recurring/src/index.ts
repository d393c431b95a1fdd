import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('croner');

export { Recurring, type RecurringOptions, type Tick } from './recurring.decorator.js';
