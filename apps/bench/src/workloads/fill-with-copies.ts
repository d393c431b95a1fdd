import { settingOf } from '../system.js';
import { eventForge, TUNED } from '../systems/event-forge.js';
import { fill } from './workload.js';

const COPIES = `
  with first as (delete from event_forge.messages returning *)
  insert into event_forge.messages (box, destination, state, id, event_type, created_at, due_at, priority, rank, content_type, body)
  select box, destination, $1, left(id, 24) || to_hex(n), event_type, created_at, due_at + $2, priority, rank, content_type, body
  from first, generate_series(1, $3) n`;

/** Fills an empty PostgreSQL outbox with copies of one message, much sooner than the API could. */
export async function fillWithCopies(url: string, count: number, state: 'ready' | 'scheduled' | 'dead'): Promise<void> {
  const setting = settingOf(url);
  await fill(await eventForge(TUNED)(setting), 1);
  await setting.pool.query(COPIES, [state, state === 'scheduled' ? '1 day' : '0', count]);
}
