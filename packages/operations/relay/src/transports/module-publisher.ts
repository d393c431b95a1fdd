import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { InvalidInputError, type Publisher } from '../../../../core/src/index.js';
import { anyValue, errorLine, isRecord, object, optional, text, withTimeout } from '../../../../core/src/internal.js';
import type { EndpointContext } from './transport.js';

type Exports = Readonly<Record<string, unknown>>;

const CREATE_TIMEOUT_MS = 15_000;

const readFields = object({ path: text(4096), export: optional(text(255), 'default'), options: anyValue });

async function load(file: string, path: string): Promise<Exports> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) {
    throw new InvalidInputError(
      path,
      `leads to ${file}, which is not a file. Give the path from the config file's folder, with its extension.`,
    );
  }
  const loaded = (await import(pathToFileURL(file).href).catch((error: unknown) => {
    const isTypeScript = (error as NodeJS.ErrnoException | undefined)?.code === 'ERR_UNKNOWN_FILE_EXTENSION';
    const fix = isTypeScript ? '. Compile it to JavaScript first.' : '';
    throw new InvalidInputError(path, `cannot be loaded: ${errorLine(error)}${fix}`);
  })) as Exports;
  // Node gives a CommonJS module's `exports` as the default export. If TypeScript compiled the module, its own default
  // export is inside that.
  const { default: commonJs, ...named } = loaded;
  return isRecord(commonJs) && !('publish' in commonJs) ? { ...named, ...commonJs } : loaded;
}

function findExport(exports: Exports, name: string, path: string): (options: unknown) => unknown {
  const found = Object.hasOwn(exports, name) ? exports[name] : undefined;
  if (found === undefined) {
    const others = Object.keys(exports).filter((other) => typeof exports[other] === 'function');
    const fix = others.length > 0 ? `Set export to one of: ${others.join(', ')}.` : 'Export a class or a function.';
    throw new InvalidInputError(path, `names a module that has no export "${name}". ${fix}`);
  }
  if (typeof found !== 'function') {
    throw new InvalidInputError(
      path,
      `names a module whose export "${name}" is neither a class nor a function. Export one that creates the ` +
        'publisher, because each reload needs a new one.',
    );
  }
  const isClass = /^class\b/.test(String(found)) || (isRecord(found.prototype) && 'publish' in found.prototype);
  return (options): unknown =>
    isClass ? Reflect.construct(found, [options]) : Reflect.apply(found, undefined, [options]);
}

/** Both the outbox and the plan close a publisher. The built-in ones allow that, but a user's may not. */
function closingOnce(publisher: Publisher): Publisher {
  let closing: Promise<unknown> | undefined;
  return {
    publish: publisher.publish.bind(publisher),
    ...(publisher.publishBatch && { publishBatch: publisher.publishBatch.bind(publisher), batch: publisher.batch }),
    connect: publisher.connect?.bind(publisher),
    close: () => (closing ??= Promise.resolve().then(() => publisher.close?.())),
  };
}

async function createPublisher(given: unknown, { path, folder }: EndpointContext): Promise<Publisher> {
  const { path: file, export: name, options } = readFields(given, path);
  const create = findExport(await load(resolve(folder, file), `${path}.path`), name, path);
  let publisher: unknown;
  try {
    publisher = await create(options ?? {});
  } catch (error) {
    throw new InvalidInputError(path, `names a module that failed to create its publisher: ${errorLine(error)}`);
  }
  if (isRecord(publisher) && typeof publisher.publish === 'function') return closingOnce(publisher as never);
  throw new InvalidInputError(
    path,
    `names a module whose export "${name}" creates no publisher. It must give an object with a ` +
      'publish(message, context) method.',
  );
}

/**
 * Creates a publisher of the user's own, from a class or a function that an ES module or a CommonJS module exports. It
 * has a time limit, because a reload that never ended would also keep the relay from stopping.
 */
export async function createModulePublisher(given: unknown, context: EndpointContext): Promise<Publisher> {
  const creating = createPublisher(given, context);
  const publisher = await withTimeout(CREATE_TIMEOUT_MS, creating, () => undefined);
  if (publisher) return publisher;
  creating.then((late) => late.close?.()).catch(() => undefined);
  throw new InvalidInputError(
    context.path,
    `names a module that did not create its publisher within ${CREATE_TIMEOUT_MS} ms. Connect in connect() instead.`,
  );
}
