// A Jest resolver that takes the packages that main.ts has installed in place of this checkout's.
import { readFileSync } from 'node:fs';

const folder = process.env.TEST_DRIVERS_FOLDER ?? '';
const manifest = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
const names = Object.keys(manifest.dependencies);

/**
 * @typedef {{ basedir: string, defaultResolver: (specifier: string, options: Options) => string }} Options
 * @param {string} specifier
 * @param {Options} options
 * @returns {string}
 */
export function sync(specifier, options) {
  const isReplaced = names.some((name) => `${specifier}/`.startsWith(`${name}/`));
  // A package in that folder may have a copy of its own, as BullMQ has of ioredis.
  const basedir = isReplaced && !options.basedir.startsWith(folder) ? folder : options.basedir;
  return options.defaultResolver(specifier, { ...options, basedir });
}
