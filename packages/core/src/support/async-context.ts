import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { hasTracer, inOtelContext, untraced } from './tracers.js';

/** A namespace of `cls-hooked`, which keeps its context apart from Node's. */
interface Namespace {
  bind<Result>(work: () => Result, context: object): () => Result;
}

/** The names of the symbols under which a resource holds its `AsyncLocalStorage` values, before and since Node 24. */
const STORE_SYMBOLS = ['kResourceStore', 'context_frame'];

/** An `AsyncResource` remembers the context in which it was made, and can run code in it later. */
const captureContext = (): AsyncResource => new AsyncResource('EventForge');

/** Node.js has no public way to get an empty context, so this captures the present one and removes its values. */
function emptyContext(): AsyncResource {
  // OpenTelemetry's older context manager, which is built on async hooks, ignores a resource made outside its scopes.
  const resource = inOtelContext(captureContext);
  for (const symbol of Object.getOwnPropertySymbols(resource)) {
    if (STORE_SYMBOLS.includes(symbol.description ?? '')) Reflect.set(resource, symbol, undefined);
  }
  return resource;
}

/**
 * An empty context, created as the app loads, when there is usually nothing to remove. No user code runs in it, so it
 * stays empty.
 */
const EMPTY = emptyContext();

function captureOutsideNamespaces(): AsyncResource {
  const { namespaces } = process as { namespaces?: Record<string, Namespace | null> };
  if (!namespaces) return captureContext();
  let capture = captureContext;
  for (const namespace of Object.values(namespaces)) capture = namespace?.bind(capture, {}) ?? capture;
  return capture();
}

/**
 * Calls `work` synchronously in a new async context, which has none of the caller's `AsyncLocalStorage` values. Values
 * that the work sets, even with `enterWith`, are not seen by the caller or by any later work.
 */
export function inCleanContext<Result>(work: () => Result): Result {
  return EMPTY.runInAsyncScope(captureOutsideNamespaces).runInAsyncScope(work);
}

function captureUntraced(): AsyncResource {
  try {
    return untraced(captureContext);
  } catch {
    // A broken tracer must not stop delivery. At worst, polling then shows up in traces.
    return captureContext();
  }
}

/**
 * Like `inCleanContext`, but tracers record nothing. It is for Event Forge's own background work, where every poll
 * would otherwise become a trace. User code that such work calls runs in `inCleanContext`, and so is traced again.
 */
export function inBackground<Result>(work: () => Result): Result {
  return hasTracer() ? inCleanContext(captureUntraced).runInAsyncScope(work) : inCleanContext(work);
}

/** Tests that this version of Node.js keeps a context's values where `emptyContext` looks for them. */
export function canEmptyContext(): boolean {
  // Older versions are known to work. Testing them would also slow every promise in the process, as any
  // `AsyncLocalStorage` that has been used does there.
  if (parseInt(process.versions.node) < 24) return true;
  const storage = new AsyncLocalStorage<true>();
  const left = storage.run(true, emptyContext).runInAsyncScope(() => storage.getStore());
  storage.disable();
  return left === undefined;
}
