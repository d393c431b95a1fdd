import { BOX_KEYS } from '../keys.js';
import { changing, type Operation } from './operation.js';

/** These describe the box's replicas, which go on running. */
const KEPT: readonly string[] = ['owners', 'reports', 'settings'];
const CLEARED = BOX_KEYS.filter((name) => !KEPT.includes(name)).map((name) => `K.${name}`);

export const CLEAR: Operation = changing(String.raw`
return reply(once(function() call('UNLINK', ${CLEARED.join(', ')}) end))
`);
