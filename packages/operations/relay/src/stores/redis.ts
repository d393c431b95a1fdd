import { connectionFields, DEFAULT_KEY_PREFIX } from '../../../../kit/src/internal.js';
import { loadDriver } from '../load-driver.js';
import type { StoreConnection, StoreDriver } from './driver.js';

export const redis: StoreDriver = {
  name: 'Redis',
  schemes: ['redis://', 'rediss://'],
  namespace: 'keyPrefix',
  schemaless: true,

  async connect(url, keyPrefix): Promise<StoreConnection> {
    const { hostname, port, pathname } = connectionFields.url(url, 'The database URL').url;
    const within = `database ${pathname.slice(1) || '0'}, key prefix ${keyPrefix ?? DEFAULT_KEY_PREFIX}`;
    const location = `Redis at ${hostname}:${port || '6379'} (${within})`;
    await loadDriver('ioredis', () => import('ioredis'));
    const { RedisInboxRepository } = await import('../../../../stores/redis/src/index.js');
    // A store that is given a URL closes its own connections.
    return { store: new RedisInboxRepository({ url }, { keyPrefix }), location, close: () => Promise.resolve() };
  },
};
