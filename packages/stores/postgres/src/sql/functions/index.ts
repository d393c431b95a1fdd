// Today's version of every SQL function in the schema. Each export takes the quoted schema name, `s`, and returns one
// `create function` or `create procedure` statement. A migration lists the ones that it creates.
//
// To change one that a released migration lists:
// 1. Before you edit it or a fragment that it uses, run `test/migrations/freeze.ts`, and append what it prints to
//    `replaced.ts` in that migration's folder.
// 2. In that migration's `index.ts`, change `today.NAME` to `replaced.NAME`.
// 3. Edit it here, and list it in the newest migration as `replacing(today.NAME)`.

export * from './audit.js';
export * from './claim.js';
export * from './collapse.js';
export * from './enqueue-checks.js';
export * from './enqueue-row-change.js';
export * from './enqueue.js';
export * from './expire.js';
export * from './floors.js';
export * from './helpers.js';
export * from './lanes.js';
export * from './monitoring.js';
export * from './nominate.js';
export * from './operate.js';
export * from './permits.js';
export * from './pick.js';
export * from './remove.js';
export * from './replay-in.js';
export * from './run.js';
export * from './settle.js';
export * from './stats.js';
export * from './write.js';
export { correlationHash, lastUnindexedSeq } from './search-terms.js';
export { scanWindow } from './scan-window.js';
