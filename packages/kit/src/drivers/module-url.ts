/**
 * This file's URL at run time. A bundler may leave it undefined. No syntax for it works in both ESM and CommonJS, so
 * scripts/build.ts writes the CommonJS version of this file.
 */
// eslint-disable-next-line @typescript-eslint/ban-ts-comment -- only the CommonJS compilation has an error to expect
// @ts-ignore
export const MODULE_URL: string | undefined = import.meta.url;
