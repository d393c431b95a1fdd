import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { ENTRY_POINTS } from '../../../scripts/entry-points.js';
import { transpile } from './transpile.js';

const packages = new URL('../../../packages/', import.meta.url);

/** @type {import('node:module').ResolveHook} */
export const resolve = (specifier, context, next) => {
  const entryPoint = ENTRY_POINTS.find(({ name }) => name === specifier);
  if (entryPoint) return next(new URL(`${entryPoint.folder}/src/index.ts`, packages).href, context);

  if (/^\.\.?\/.*\.js$/.test(specifier) && context.parentURL && !context.parentURL.includes('/node_modules/')) {
    const source = new URL(specifier.replace(/\.js$/, '.ts'), context.parentURL);
    // Node's own resolver would only find the same file, and add a tenth to a short program's time.
    if (existsSync(source)) return { url: source.href, shortCircuit: true };
  }
  return next(specifier, context);
};

/** @type {import('node:module').LoadHook} */
export const load = async (url, context, next) => {
  if (!url.startsWith('file:') || !url.endsWith('.ts')) return next(url, context);
  return { format: 'module', source: await transpile(fileURLToPath(url)), shortCircuit: true };
};
