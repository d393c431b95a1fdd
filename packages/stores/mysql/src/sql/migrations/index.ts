import type { Procedure } from '../procedure.js';
import { PROCEDURES_1, version1 } from './001/index.js';
import { PROCEDURES_2, version2 } from './002/index.js';

interface Migration {
  /** DDL cannot roll back, so each statement must be safe to run again after a crash halfway. */
  readonly statements: (prefix: string) => readonly string[];
  /** The procedures that it creates or replaces. */
  readonly procedures: readonly Procedure[];
  /** The lowest version whose code still runs once this is applied. */
  readonly oldestCompatibleVersion: number;
}

/** Numbered from 1 and forward-only. A released migration is never edited. */
export const MIGRATIONS: readonly Migration[] = [
  { statements: version1, procedures: PROCEDURES_1, oldestCompatibleVersion: 1 },
  { statements: version2, procedures: PROCEDURES_2, oldestCompatibleVersion: 1 },
];

/** The names of the procedures that this release needs. */
export const routineNames = (prefix: string): string[] => [
  ...new Set(MIGRATIONS.flatMap(({ procedures }) => procedures.map(({ name }) => prefix + name))),
];
