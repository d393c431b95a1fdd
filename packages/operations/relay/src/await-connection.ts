import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';
import type { BuiltPipeline, Plan } from './plan.js';

const CONNECT_TIMEOUT_MS = 15_000;

const signatureOf = ({ pipeline: { kind, endpoint } }: BuiltPipeline): string =>
  JSON.stringify([kind, endpoint.name, endpoint.options]);

/**
 * The pipelines whose transport settings differ from the running plan's. Only these have to connect for a reload to
 * succeed, so that an outage of an unchanged broker does not block it.
 */
export function changedPipelines(plan: Plan, running: Plan): BuiltPipeline[] {
  const known = new Set(running.pipelines.map(signatureOf));
  return plan.pipelines.filter((built) => !known.has(signatureOf(built)));
}

/**
 * Waits until a pipeline's publisher or consumer has connected. A consumer must be started first. It retries and never
 * throws, so its failure shows only as a timeout.
 */
export async function awaitConnection(
  { pipeline, publisher, consumer }: BuiltPipeline,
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
