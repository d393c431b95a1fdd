/** Picks a test's volume or duration: the least that shows the fault, or with `FULL_SIZE=1` one of production size. */
export function sized(usual: number, full: number): number {
  return process.env.FULL_SIZE === '1' ? full : usual;
}

const runsEveryVariant = process.env.CI === 'true' || process.env.ALL_VARIANTS === '1';

/**
 * For a slow scenario that is repeated with several libraries or settings. CI runs it with all of them, as does
 * `ALL_VARIANTS=1`. Otherwise it runs with the first, which keeps `npm test` quick.
 */
export function variants<Variant>(all: readonly Variant[]): Variant[] {
  return runsEveryVariant ? [...all] : all.slice(0, 1);
}

/** How many random runs a test makes: all of them where `variants` gives all, and otherwise a third. */
export function randomRuns(all: number): number {
  return runsEveryVariant ? all : Math.ceil(all / 3);
}
