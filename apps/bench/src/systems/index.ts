import type { OpenSystem } from '../system.js';
import { bareSql } from './bare-sql.js';
import { eventForge, TUNED, TUNED_WITHOUT_KEYS } from './event-forge.js';
import { graphileWorker } from './graphile-worker.js';
import { pgBoss } from './pg-boss.js';
import { pgTransactionalOutbox } from './pg-transactional-outbox.js';

export const SYSTEMS: Readonly<Record<string, OpenSystem>> = {
  'event-forge': (setting) =>
    eventForge(setting.arrival === 'backlog' && !setting.keyed ? TUNED_WITHOUT_KEYS : TUNED)(setting),
  'event-forge-defaults': eventForge({}),
  'graphile-worker': graphileWorker,
  'pg-boss': pgBoss,
  'pg-transactional-outbox': pgTransactionalOutbox,
  'bare-sql': bareSql,
};

export function systemNamed(name: string): OpenSystem {
  const open = SYSTEMS[name];
  if (!open) throw new Error(`There is no system ${name}. Choose from ${Object.keys(SYSTEMS).join(', ')}.`);
  return open;
}
