/** Enough to get through an HTTP client's own frames, of which `fetch` alone has thirty. */
const MAX_FRAMES = 100;

/** Packages that only carry a request for the code that calls them. Tracers are among them, as they wrap the clients. */
const CARRIERS = /^(undici|node-fetch|cross-fetch|dd-trace|@opentelemetry\/.+)$/;

/** What the stack says about who is making a call. */
export interface Callers {
  /** The app's own lines, innermost first, as `path:line:column`. */
  readonly lines: readonly string[];
  /** The innermost package that does more than carry the call, or `app`. It is undefined if there is neither. */
  readonly maker: string | undefined;
}

function locationsOnStack(): string[] {
  const limit = Error.stackTraceLimit;
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  // The text is read, rather than V8's call sites, because source maps have been applied to it.
  const stack = String(new Error().stack);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return stack.split('\n').flatMap((frame) => {
    const [, named, bare] = /^\s*at (?:.*? \((.+:\d+:\d+)\)|(?:async )?(.+:\d+:\d+))$/.exec(frame) ?? [];
    return (named ?? bare)?.replace(/^file:\/\//, '') ?? [];
  });
}

const packageOf = (path: string): string | undefined => /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1];
const withSlashes = (path: string): string => path.replaceAll('\\', '/');

/** Reads the stack, including the async functions that are awaiting the present one. */
export function findCallers(): Callers {
  const locations = locationsOnStack();
  // Event Forge is not under node_modules if it is linked, so its folder is taken from this file's own frame.
  const [, detectorFolder, root] = /^((.+\/)core\/src\/dual-writes\/)/.exec(withSlashes(locations[0] ?? '')) ?? [];
  const lines: string[] = [];
  let maker: string | undefined;
  let isPastDetector = false;
  for (const location of locations) {
    const path = withSlashes(location);
    if (detectorFolder !== undefined && path.startsWith(detectorFolder)) {
      // Meeting the detector again means that the frames from here on are outside the transaction.
      if (isPastDetector) break;
      continue;
    }
    if (path.startsWith('node:')) continue;
    isPastDetector = true;
    const library = root !== undefined && path.startsWith(root) ? 'event-forge' : packageOf(path);
    if (library === undefined) lines.push(location);
    if (!CARRIERS.test(library ?? '')) maker ??= library ?? 'app';
  }
  return { lines, maker };
}
