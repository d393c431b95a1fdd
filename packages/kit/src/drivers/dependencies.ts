// Lets Nest build a repository class whose entry point has to load without Nest, and without reflect-metadata.

const DEPENDENCIES = Symbol.for('event-forge.dependencies');
const PARAMETER_TYPES = 'design:paramtypes';

/** What reflect-metadata adds to `Reflect`, once something has loaded it. */
interface Metadata {
  hasMetadata?(key: string, target: object): boolean;
  defineMetadata?(key: string, value: unknown, target: object): void;
}

/** Names the tokens that Nest injects into a class's constructor, as `@Inject()` would. */
export function declareDependencies(type: object, tokens: readonly unknown[]): void {
  Object.defineProperty(type, DEPENDENCIES, { value: tokens });
  applyDependencies(type);
}

/** Records a class's declared tokens where Nest reads them. The class may have been loaded before Nest was. */
export function applyDependencies(type: object): void {
  const metadata = Reflect as Metadata;
  if (!(DEPENDENCIES in type) || metadata.hasMetadata?.(PARAMETER_TYPES, type)) return;
  metadata.defineMetadata?.(PARAMETER_TYPES, type[DEPENDENCIES], type);
}
