import { Script } from '../../../../kit/src/redis.js';
import { HEADS } from './shared/heads.js';
import { LIFECYCLE } from './shared/lifecycle.js';
import { ONCE, PRELUDE } from './shared/prelude.js';
import { RIVALS } from './shared/rivals.js';
import { ROWS } from './shared/rows.js';

/**
 * One script of the store. Its first line declares what it does, so that Redis refuses it before it starts, rather than
 * halfway, if the server is a replica, cannot save, or has no memory left.
 */
export interface Operation {
  readonly script: Script;
  readonly changes: boolean;
}

const MUTATION = PRELUDE + ONCE + ROWS + RIVALS + HEADS + LIFECYCLE;

export function reading(...parts: string[]): Operation {
  return { script: new Script(`#!lua flags=no-writes${PRELUDE}${ROWS}${parts.join('')}`), changes: false };
}

/** It runs even when Redis is full, because working the messages off is what frees memory. */
export function changing(...parts: string[]): Operation {
  return { script: new Script(`#!lua flags=allow-oom${MUTATION}${parts.join('')}`), changes: true };
}

/** It is refused when Redis is full. */
export function adding(...parts: string[]): Operation {
  return { script: new Script(`#!lua${MUTATION}${parts.join('')}`), changes: true };
}
