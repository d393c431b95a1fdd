/**
 * Where this file is at run time. A bundler may leave it undefined. No syntax says this in both module systems, so
 * scripts/build.ts writes the CommonJS form of this file.
 */
// eslint-disable-next-line @typescript-eslint/ban-ts-comment -- only the CommonJS compilation has an error to expect
// @ts-ignore
export const MODULE_URL: string | undefined = import.meta.url;
