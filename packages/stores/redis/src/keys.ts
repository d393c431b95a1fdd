/** The layout of the data that this release reads and writes. A change to it needs a migration and a new fixture. */
export const FORMAT = 1;

/** Keys that all boxes share. */
export const STORE_KEYS = [
  // Hash: the format, and the last seq.
  'meta',
  // Set: the names of the boxes.
  'boxes',
] as const;

/**
 * The keys of a box. There is a fixed number of them, so that every script can declare all that it touches, as Redis
 * asks. An "index" is a sorted set whose scores are all 0, so that its members sort as bytes. Their parts are ended by
 * NUL, which no name can hold, or have a fixed width.
 */
export const BOX_KEYS = [
  // Hashes by seq, for the box and its history: what scripts decide by, the other fields, the body, the errors.
  'rows',
  'contents',
  'bodies',
  'errors',
  // Sorted sets of seqs, by seq.
  'messages',
  'dead',
  'history',
  // Sorted set of the history's seqs, by when they finished.
  'finishes',
  // Index: id, seq.
  'ids',
  // Index of each message and lease by its state: see lua/shared/rows.ts.
  'states',
  // Index: destination, key, seq. A message that holds no key any more has an empty destination.
  'lines',
  // Index: destination, key, rank, seq, for the messages of a key whose priority is not 0.
  'ranks',
  // Index of the first message of each free key: see lua/shared/heads.ts. `heads` is a hash from a line to its member.
  'ready',
  'heads',
  // Sorted set of the types that are parked, in the order of their parking; and a hash of how far claimants have looked.
  'parked',
  'cursors',
  // Hash: how many messages of a line are leased.
  'leased',
  // Sorted set of the lines that wait behind their first message, by how many do.
  'stuck',
  // Hash: the messages of a destination and collapse key: see lua/shared/rivals.ts.
  'newest',
  // Hashes by token, and by destination.
  'leases',
  'owners',
  // Hash from a repeat key to its original's id; sorted set of the same keys by the end of their windows.
  'repeats',
  'windows',
  // Set of destinations, hash by replica, string.
  'pauses',
  'reports',
  'settings',
] as const;
