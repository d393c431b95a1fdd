/** Picks a test's volume or duration: the least that shows the fault, or with `FULL_SIZE=1` one of production size. */
export function sized(usual: number, full: number): number {
  return process.env.FULL_SIZE === '1' ? full : usual;
}
