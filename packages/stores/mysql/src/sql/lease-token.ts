/**
 * A token is its lease's number and the messages that it was given. With those, a mark needs only the messages' rows to
 * know whether the lease still holds them.
 */
export const tokenOf = (lease: string, seqs: readonly number[]): string =>
  `${lease},${seqs.toSorted((a, b) => a - b).join()},`;

/** No lease has the number 0. */
export const leaseOf = (token: string): number => Number(/^\d{1,16}(?=,)/.exec(token)?.[0] ?? 0);

export const isAllGiven = (token: string, seqs: readonly number[]): boolean =>
  token === tokenOf(String(leaseOf(token)), seqs);

export const wasGiven = (token: string, seq: number): boolean => token.includes(`,${seq},`);
