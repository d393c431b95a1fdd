/** For how many priorities a `tenantTurn` remembers whose turn it is. */
const MAX_TURNS = 32;
/** Tenants take turns in the order of their 60-bit hashes, and the first follows the last. */
const HASH_BITS = 60;

/** Comes before a `place`, in the pair that says how far the groups of lanes have got among its tenants. */
export const REACHED = '+';

const PAIR = /,(?:\+?-?\d{1,5}:\d{1,19}|[a-z]+:(?:[\dA-F]{2}){0,65})(?=,|$)/g;
const STATES_BY_SIGN = ['urgent', 'ready', 'low'];

/**
 * Tidies a `tenantTurn`, to which the procedure `nominate` appends pairs of the form `,name:value`. It keeps the last
 * value of each name, and drops any text that is not such a pair.
 *
 * While claims go through groups of lanes, each group begins at the same tenant. After the last group, the turn moves as
 * far as the group that got least far. If each began where the one before had stopped, it might never reach some of its
 * own tenants.
 */
export function latestTurns(turns: string): string {
  const latest = new Map<string, string>();
  const set = (name: string, value: string): void => {
    latest.delete(name);
    latest.set(name, value);
  };
  for (const [pair] of turns.matchAll(PAIR)) {
    const [name = '', value = ''] = pair.slice(1).split(':');
    if (name.startsWith(REACHED)) {
      set(name, nearer(latest.get(name.slice(1)), value, latest.get(name) ?? value));
    } else if (value === '') {
      latest.delete(name);
      for (const [place, tenant] of takeReached(latest, name)) set(place, tenant);
    } else {
      set(name, value);
      // A claim of all lanes has moved the turn, and the earlier groups have not been beyond it.
      if (latest.has(REACHED + name)) set(REACHED + name, String(BigInt(value) + 1n));
    }
  }
  return [...latest]
    .slice(-MAX_TURNS)
    .map(([name, value]) => `,${name}:${value}`)
    .join('');
}

/** Of two tenants, the one whose turn comes sooner after that of `last`. */
function nearer(last: string | undefined, a: string, b: string): string {
  const distance = (tenant: string): bigint => BigInt.asUintN(HASH_BITS, BigInt(tenant) - BigInt(last ?? -1) - 1n);
  return distance(a) < distance(b) ? a : b;
}

/** Removes and returns how far the groups have got at each `place` of a state. */
function takeReached(latest: Map<string, string>, state: string): [place: string, tenant: string][] {
  const reached = [...latest].filter(
    ([name]) => name.startsWith(REACHED) && STATES_BY_SIGN[Math.sign(Number(name.slice(1))) + 1] === state,
  );
  for (const [name] of reached) latest.delete(name);
  return reached.map(([name, tenant]) => [name.slice(1), tenant]);
}
