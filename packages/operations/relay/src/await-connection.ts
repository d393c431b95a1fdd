import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';
import type { Plan, Stage } from './plan.js';

const CONNECT_TIMEOUT_MS = 15_000;

const signatureOf = ({ pipeline: { kind, endpoint } }: Stage): string =>
  JSON.stringify([kind, endpoint.name, endpoint.options]);

/** Only these have to connect for a reload to succeed. An outage of a broker that stays as it was must not block it. */
export function changedStages(plan: Plan, running: Plan): Stage[] {
  const known = new Set(running.stages.map(signatureOf));
  return plan.stages.filter((stage) => !known.has(signatureOf(stage)));
}

/** A consumer must have been started. It only retries, so all that shows of its failure is that time runs out. */
export async function awaitConnection(
  { pipeline, publisher, consumer }: Stage,
  logger: Logger,
  stopped: AbortSignal,
): Promise<void> {
  const done = new AbortController();
  const signal = AbortSignal.any([stopped, done.signal]);
  const connect = async (): Promise<void> => {
    await publisher?.connect?.({ logger });
    while (consumer?.isConnected?.() === false) await sleep(50, undefined, { signal });
  };
  const expire = async (): Promise<never> => {
    await sleep(CONNECT_TIMEOUT_MS, undefined, { signal });
    throw new Error(`There was no connection within ${CONNECT_TIMEOUT_MS} ms.`);
  };
  try {
    await Promise.race([connect(), expire()]);
  } catch (error) {
    throw new Error(`The pipeline ${pipeline.name} cannot connect: ${errorLine(error)}`, { cause: error });
  } finally {
    done.abort();
  }
}
