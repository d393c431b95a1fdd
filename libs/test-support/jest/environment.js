import { AsyncLocalStorage } from 'node:async_hooks';
import { runInContext } from 'node:vm';
import { TestEnvironment } from 'jest-environment-node';

/**
 * The storages that the present test file has used. Before Node 24, each one slows every promise in the process until
 * it is disabled, and a worker runs dozens of files. Node keeps no public list of them, so `run` is wrapped.
 * @type {Set<AsyncLocalStorage<unknown>>}
 */
const used = new Set();

const run = Reflect.get(AsyncLocalStorage.prototype, 'run');

/**
 * @this {AsyncLocalStorage<unknown>}
 * @param {Parameters<typeof run>} args
 * @returns {unknown}
 */
function recordAndRun(...args) {
  used.add(this);
  return run.apply(this, args);
}

Reflect.set(AsyncLocalStorage.prototype, 'run', recordAndRun);

/**
 * Jest runs each file in a `vm` context, where every read of a global goes through a slow hook in Node. A variable of the
 * same name hides the global, and is read directly. These are the busiest globals that fake timers do not replace.
 */
const FAST_GLOBALS = `let {
  Array, ArrayBuffer, Boolean, Buffer, Error, Function, JSON, Map, Math, Number, Object, Promise, Reflect, RegExp, Set,
  String, Symbol, Uint8Array, WeakMap, WeakSet, parseInt,
} = globalThis;`;

/** Jest's Node environment, made quicker in the two ways above. */
export default class Environment extends TestEnvironment {
  /** @override */
  async setup() {
    await super.setup();
    if (this.context) runInContext(FAST_GLOBALS, this.context);
  }

  /** @override */
  async teardown() {
    for (const storage of used) storage.disable();
    used.clear();
    await super.teardown();
  }
}
