/**
 * Returns the one value with this name that belongs to `owner`, and creates it on first use. It is kept on the owner
 * rather than in this module, so that the CJS and ESM builds share it.
 */
export function sharedBy<Value>(owner: object, name: string, create: () => Value): Value {
  const slot = Symbol.for(`event-forge.${name}`);
  if (!Object.hasOwn(owner, slot)) Object.defineProperty(owner, slot, { value: create() });
  return (owner as Record<symbol, Value>)[slot] as Value;
}
