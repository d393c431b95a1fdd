import { collapse } from './collapse.js';
import { operate } from './operate.js';
import { sequence } from './sequence.js';
import { tables } from './tables.js';

/** Schema version 2. `s` is the quoted schema name. A function here takes the place of its namesake in version 1. */
export const version2 = (s: string): string => [tables, collapse, operate, sequence].map((part) => part(s)).join('');
