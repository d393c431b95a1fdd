// A claim among many tenants takes rows from all over the table. Finding each again through the primary key, to read it and
// to delete it, would cost several times what it does for neighbours. So such a claim notes its rows' addresses (`ctid`).
//
// They are only a hint. A row may have moved since, and another may have taken its place, so every use also checks the
// `seq`, and looks up whatever it did not find. A sweep deletes all hints.
import { among } from './fragments.js';

/** For a smaller claim, the hint would cost more than it saves. */
export const FEWEST_WITH_ADDRESSES = 100;

/** The addresses that the claim with this token has noted, or null. */
export const addressesOf = (s: string, token: string): string =>
  `(select a.addresses from ${s}.claim_addresses a where a.token = ${token})`;

/** Whether the message `m` is at one of these addresses, and is one of these messages. */
export const isAt = (addresses: string, seqs: string): string =>
  `m.ctid = any(${addresses}) and ${among('m.seq', seqs)}`;
