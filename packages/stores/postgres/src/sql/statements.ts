import { script, textLiteral } from './encode.js';
import type { Statement } from './search.js';

/**
 * Empties a box while other replicas may be working on it. Each step commits by itself: one transaction would hold
 * locks in an order that deadlocks with a claim or a settle.
 */
export function clearScript(s: string, name: string): Statement {
  const box = textLiteral(name);
  const steps = [
    `insert into ${s}.pauses (box, destination) values (${box}, '') on conflict do nothing`,
    // This waits for the claims that began before the pause.
    `select ${s}.lock_queue(${box}, destination) from ${s}.destinations(${box}) destination`,
    `delete from ${s}.leases where token in (select token from ${s}.leases where box = ${box} order by token for update)`,
    ...['messages', 'history', 'repeat_keys', 'pauses'].map((table) => `delete from ${s}.${table} where box = ${box}`),
  ];
  return { text: steps.map((step) => script(step).text).join(''), values: [], script: true };
}
