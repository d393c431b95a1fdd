export type { ChangeOptions, Finding, RecordedSettings, ReplicaWork } from '../../../core/src/internal.js';
export { EventForgeAdmin, type AdminOptions } from './admin.js';
export type { AdminDeadLetters, AdminHistory, BoxAdmin } from './box-admin.js';
export type { BoxInfo, Replica } from './box-info.js';
export type { Cause, Causes } from './causes.js';
export type { HeldKey, HeldKeys } from './held-keys.js';
export type { AdminMessage, ListOptions, MessagePage, SearchResult } from './messages.js';
export type { Backlog, BoxStatus, DestinationStatus, StatusOptions } from './status.js';
export type { UnattendedWork } from './unattended.js';
