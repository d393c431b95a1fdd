import { provideNode } from '../../libs/local-server/src/index.js';
import { findServer } from '../../libs/test-support/src/find-server.js';
import { describeIf } from '../../libs/test-support/src/index.js';

/** Node 20 carries async context with async hooks, and Node 24 with context frames, so a suite runs on both. */
export function describeOnEachNode(suite: (node: () => Promise<string>) => void): void {
  for (const major of [20, 24]) {
    const isAtHand = process.version.startsWith(`v${major}.`) || process.env[`NODE_${major}`] !== undefined;
    const available = isAtHand || findServer('micromamba') !== undefined;
    describeIf(available, `NODE_${major} set, or micromamba installed`, `on Node ${major}`, () => {
      suite(() => provideNode(major));
    });
  }
}
