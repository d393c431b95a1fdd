// Plain JavaScript, because ESLint and Jest read it before any TypeScript can run.
import { readFileSync } from 'node:fs';

/** @type {unknown} */
const manifest = JSON.parse(readFileSync(new URL('../package.json', import.meta.url), 'utf8'));
const { exports } = /** @type {{ exports: Record<string, string | { import: string }> }} */ (manifest);

/** Each name that users import, with its folder in packages/, as `exports` in package.json lists them. */
export const ENTRY_POINTS = Object.entries(exports).flatMap(([path, target]) =>
  typeof target === 'string'
    ? []
    : { name: `event-forge${path.slice(1)}`, folder: target.import.replace(/^\.\/dist\/esm\/|\/src\/index\.js$/g, '') },
);
