export type { ChangeEvents, DataChange } from './data-change.js';
export { dataChanges, type ChangeOf, type DataChanges, type DataChangesOptions } from './data-changes.js';
export type { RowId } from './row-id.js';
export {
  writeSnapshot,
  type SnapshotOptions,
  type SnapshotPage,
  type SnapshotPageRequest,
  type SnapshotProgress,
  type SnapshotSource,
} from './write-snapshot.js';
