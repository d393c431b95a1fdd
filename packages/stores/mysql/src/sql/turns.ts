/** For how many priorities a `tenantTurn` remembers whose turn it is. */
const MAX_TURNS = 32;

/**
 * Tidies a `tenantTurn`, to which the procedure `nominate` appends pairs of the form `,name:value`. It keeps the last
 * value of each name, and drops any text that is not such a pair.
 */
export function latestTurns(turns: string): string {
  const latest = new Map<string, string>();
  for (const [pair] of turns.matchAll(/,(?:-?\d{1,5}:\d{1,19}|[a-z]+:(?:[\dA-F]{2}){0,65})(?=,|$)/g)) {
    const name = pair.slice(0, pair.indexOf(':'));
    latest.delete(name);
    latest.set(name, pair);
  }
  return [...latest.values()].slice(-MAX_TURNS).join('');
}
