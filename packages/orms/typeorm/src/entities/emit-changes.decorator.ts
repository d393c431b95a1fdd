import type { EntityMetadata } from 'typeorm';
import { object, readOptions } from '../../../../kit/src/internal.js';
import type { DataChangesOptions } from '../../../changes/src/index.js';
import { changeFields } from '../../../changes/src/internal.js';

/** The options of `@EmitChanges`. `key`, `compactionKey` and `tenant` are given the row as it appears in the event. */
export interface EmitChangesOptions<Entity = Record<string, unknown>> extends Omit<
  DataChangesOptions<Entity>,
  'id' | 'omit'
> {
  /** Properties to leave out: columns, relations, embedded objects, or paths such as `address.street`. */
  readonly omit?: readonly string[];
  /** Columns with `select: false` to include. By default they are left out. */
  readonly include?: readonly string[];
}

const SETTINGS = Symbol.for('event-forge.emit-changes');

export const readChangeSettings = object({ ...changeFields, include: changeFields.omit });

export type ChangeSettings = ReturnType<typeof readChangeSettings>;

/**
 * Makes an entity write a created, updated or deleted event whenever `save`, `remove`, `softRemove` or `recover`
 * changes its row. The data source needs `provideEntityEvents` or `enableEntityEvents`.
 *
 * @example \@Entity() \@EmitChanges({ dataType: 'product', omit: ['cost'] }) class Product {}
 */
export function EmitChanges<Entity = Record<string, unknown>>(options: EmitChangesOptions<Entity>): ClassDecorator {
  const value = readOptions(readChangeSettings, options, 'EmitChanges');
  return (target) => {
    Object.defineProperty(target, SETTINGS, { value });
  };
}

/** The settings of an entity's `@EmitChanges`, which may be inherited from a parent class. */
export function changeSettingsOf({ target }: EntityMetadata): ChangeSettings | undefined {
  return typeof target === 'function' ? (target as { [SETTINGS]?: ChangeSettings })[SETTINGS] : undefined;
}
