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

interface Frame {
  /** As `path:line:column`, with source maps applied. */
  readonly location: string;
  /** The file that is really running. A package's source map can point outside the package, as TypeORM's does. */
  readonly file: string | undefined;
}

function framesOnStack(): Frame[] {
  const limit = Error.stackTraceLimit;
  const format: unknown = Reflect.get(Error, 'prepareStackTrace');
  // Unlike an assignment, this does not throw under --frozen-intrinsics.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  // Source maps are applied to the text, and not to V8's call sites, so both are read.
  const text = String(new Error().stack);
  Reflect.set(Error, 'prepareStackTrace', (_error: Error, sites: NodeJS.CallSite[]) => sites);
  const sites: unknown = new Error().stack;
  Reflect.set(Error, 'prepareStackTrace', format);
  Reflect.set(Error, 'stackTraceLimit', limit);
  const lines = text.split('\n').filter((line) => /^\s*at /.test(line));
  const paired = Array.isArray(sites) && sites.length === lines.length ? (sites as NodeJS.CallSite[]) : [];
  return lines.flatMap((line, index) => {
    const [, named, bare] = /^\s*at (?:.*? \((.+:\d+:\d+)\)|(?:async )?(.+:\d+:\d+))$/.exec(line) ?? [];
    const location = (named ?? bare)?.replace(/^file:\/\//, '');
    return location === undefined ? [] : { location, file: paired[index]?.getFileName() ?? undefined };
  });
}

const packageOf = (path: string): string | undefined => /.*\/node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1];
const withSlashes = (path: string): string => path.replaceAll('\\', '/');

/** Reads the stack, including the async functions that are awaiting the present one. */
export function findCallers(): Callers {
  const frames = framesOnStack();
  // Event Forge is not under node_modules if it is linked, so its folder is taken from this file's own frame.
  const [, detectorFolder, root] =
    /^((.+\/)core\/src\/dual-writes\/)/.exec(withSlashes(frames[0]?.location ?? '')) ?? [];
  const lines: string[] = [];
  let maker: string | undefined;
  let isPastDetector = false;
  for (const { location, file = '' } of frames) {
    const path = withSlashes(location);
    if (detectorFolder !== undefined && path.startsWith(detectorFolder)) {
      // Meeting the detector again means that the frames from here on are outside the transaction.
      if (isPastDetector) break;
      continue;
    }
    if (path.startsWith('node:')) continue;
    isPastDetector = true;
    const library =
      root !== undefined && path.startsWith(root) ? 'event-forge' : (packageOf(path) ?? packageOf(withSlashes(file)));
    if (library === undefined) lines.push(location);
    if (!CARRIERS.test(library ?? '')) maker ??= library ?? 'app';
  }
  return { lines, maker };
}
