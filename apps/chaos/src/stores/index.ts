import type { Store } from './store.js';

/** A store is loaded only when it is used, so that a killed replica starts again quickly. */
const STORES = {
  postgres: async (): Promise<Store> => (await import('./postgres.js')).postgres,
  mariadb: async (): Promise<Store> => (await import('./mariadb.js')).mariadb,
  mongodb: async (): Promise<Store> => (await import('./mongodb/index.js')).mongodb,
};

export type StoreName = keyof typeof STORES;

export const STORE_NAMES = Object.keys(STORES) as StoreName[];

export const loadStore = (name: StoreName): Promise<Store> => STORES[name]();
