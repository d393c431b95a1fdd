// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export type { DeclaredBox } from './config/boxes.js';
export { LOG_FORMATS, LOG_LEVELS, readPort } from './config/daemon.js';
export type { DryRun, Outcome } from './dry-run/dry-run.js';
export type { Sample } from './dry-run/samples.js';
export { RedactedError } from './redacted-error.js';
export type { RelayFlags } from './relay.js';
export type { Migrations, StoreConnection } from './stores/driver.js';
export { nonEmpty, overrideDatabase, type DatabaseFlags, type DatabaseSettings } from './stores/settings.js';
export { connectStore, driverFor, requireOutbox } from './stores/stores.js';

// Every run of the `event-forge` command loads this file. The modules below load the YAML parser and much more, so
// each is imported only by a command that needs it.
/* eslint-disable @typescript-eslint/explicit-function-return-type -- each would only repeat its import */
export const importAsyncApi = () => import('./asyncapi/document.js');
export const importConfig = () => import('./config/load-config.js');
export const importDryRun = () => import('./dry-run/dry-run.js');
export const importRelay = () => import('./relay.js');
export const importValidate = () => import('./validate.js');
