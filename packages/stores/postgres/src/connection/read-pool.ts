import { implementing, readOptions } from '../../../../kit/src/internal.js';
import type { PgPool } from './pg-shapes.js';

/** `example` shows where the pool goes. */
export function readPool(given: unknown, path: string, example: string): PgPool {
  return readOptions(implementing<PgPool>(`a pg Pool, as in ${example}`, 'connect', 'Client'), given, path);
}
