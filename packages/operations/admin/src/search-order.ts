// The dashboard's page bundles this file, so it imports nothing.

const RANKS: Readonly<Record<string, number>> = { dead: 0, retrying: 1, inFlight: 2, pending: 2, scheduled: 2 };
const FINISHED = 3;

/**
 * Compares messages for the result of a search: dead letters, retrying messages and the rest of the box, each oldest
 * first, and then those that have ended, newest first. `placeOf` gives a message's place in the order of writing.
 */
export function bySearchOrder<Message extends { readonly state: string }>(
  placeOf: (message: Message) => number,
): (a: Message, b: Message) => number {
  return (a, b) => {
    const [first, second] = [RANKS[a.state] ?? FINISHED, RANKS[b.state] ?? FINISHED];
    return first - second || (placeOf(a) - placeOf(b)) * (first === FINISHED ? -1 : 1);
  };
}
