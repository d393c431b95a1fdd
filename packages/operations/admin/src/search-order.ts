import type { MessageState } from '../../../core/src/index.js';

const RANKS: Readonly<Partial<Record<MessageState, number>>> = {
  dead: 0,
  retrying: 1,
  inFlight: 2,
  pending: 2,
  scheduled: 2,
};
const FINISHED = 4;
const ABOVE_EVERY_SEQ = 1e15;

/**
 * A number by which to sort the results of a search: dead letters, retrying messages and the rest of the box, each oldest
 * first, and then those that have ended, newest first. `seq` may be given as a message's `cursor`.
 */
export function searchPosition(state: MessageState, seq: number | string): number {
  const rank = RANKS[state];
  return rank === undefined ? FINISHED * ABOVE_EVERY_SEQ - Number(seq) : rank * ABOVE_EVERY_SEQ + Number(seq);
}
