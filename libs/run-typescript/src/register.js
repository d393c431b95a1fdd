// Runs this repository's TypeScript without a build: node --import ./libs/run-typescript/src/register.js FILE.ts
// Plain JavaScript, because it has to load before any TypeScript can.
//
// The tests start many short programs, so start-up time decides against the maintained loaders. Compared with this one,
// in CPU time to run `event-forge --help` from source on Node 20 with warm caches:
// - @swc-node/register 1.12 takes 2.8 times as long. It loads the TypeScript compiler in every process.
// - tsx 4.23 takes 1.7 times as long, and emits no decorator metadata, which Nest needs.
// - @oxc-node/core 1.0 takes 1.5 times as long. It also rewrites class fields as calls of a helper, so the benchmark
//   would measure other code than the build ships.
// On an empty cache, each of them is quicker than this one.
import { register } from 'node:module';

process.setSourceMapsEnabled(true);
register('./hooks.js', import.meta.url);
