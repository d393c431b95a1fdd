import { PROCEDURES, version1 } from './001/index.js';
import { NEW_PROCEDURES, version2 } from './002/index.js';

interface Migration {
  /** DDL cannot roll back, so each is safe to run again after a crash halfway. */
  readonly statements: (prefix: string) => readonly string[];
  /** The lowest version whose code still runs once this is applied. */
  readonly oldestCode: number;
}

/** Numbered from 1 and forward-only. A released migration is never edited. */
export const MIGRATIONS: readonly Migration[] = [
  { statements: version1, oldestCode: 1 },
  { statements: version2, oldestCode: 1 },
];

/** The procedures that this code needs. */
export const routineNames = (prefix: string): string[] =>
  [...PROCEDURES, ...NEW_PROCEDURES].map(({ name }) => prefix + name);
