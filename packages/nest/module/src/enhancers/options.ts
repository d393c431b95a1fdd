import { isRecord, list, object, oneOf, refuse, type Reader } from '../../../../core/src/internal.js';

export type EnhancerKind = 'guards' | 'pipes' | 'interceptors' | 'filters';

export const ENHANCER_KINDS: readonly EnhancerKind[] = ['guards', 'pipes', 'interceptors', 'filters'];

/**
 * Whether Nest's guards, pipes, interceptors and exception filters run for a handler. `true` runs those on its class,
 * its method and its parameters. `{ global: ['pipes'] }` also runs the app's global ones of the listed kinds.
 */
export type HandlerEnhancers =
  boolean | { readonly global: readonly ('guards' | 'pipes' | 'interceptors' | 'filters')[] };

const readGlobal = object({ global: list(oneOf(...ENHANCER_KINDS)) });

export const readEnhancers: Reader<HandlerEnhancers> = (value, path) => {
  if (typeof value === 'boolean') return value;
  return isRecord(value)
    ? readGlobal(value, path)
    : refuse(path, value, "true, false or such as { global: ['pipes'] }");
};

/** The handler's own setting wins, except that `true` keeps the global kinds that its inbox has chosen. */
export function enhancersOf(
  own: HandlerEnhancers | undefined,
  inbox: HandlerEnhancers | undefined,
): HandlerEnhancers | undefined {
  return own === undefined || (own === true && typeof inbox === 'object') ? inbox : own;
}
