/**
 * Builds a lease's token: its number, then the `seq` of each message that it was given. With both in the token, the
 * `mark` procedure can tell from a message's row alone whether the lease still holds it.
 */
export const tokenOf = (lease: string, seqs: readonly number[]): string =>
  `${lease},${seqs.toSorted((a, b) => a - b).join()},`;

/** The lease number in a token. A malformed token gives 0, which no lease has. */
export const leaseOf = (token: string): number => Number(/^\d{1,16}(?=,)/.exec(token)?.[0] ?? 0);

export const listsExactly = (token: string, seqs: readonly number[]): boolean =>
  token === tokenOf(String(leaseOf(token)), seqs);

export const listsMessage = (token: string, seq: number): boolean => token.includes(`,${seq},`);
