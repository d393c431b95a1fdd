import { afterEach, expect, jest, test } from '@jest/globals';
import { DataSource, EntityManager, Repository } from 'typeorm';
import { ConfigurationError } from '../../../../core/src/index.js';
import { Boxes } from '../../../../stores/postgres/test/boxes.fixture.js';
import { Cart, converters, entities, noted, openShop } from '../../test/shop.fixture.js';
import { enableEntityEvents, TypeOrmOutboxRepository } from '../index.js';

const boxes = new Boxes();

afterEach(() => void jest.restoreAllMocks());

async function connect() {
  const source = await new DataSource({ type: 'postgres', url: boxes.url, entities }).initialize();
  boxes.defer(() => source.destroy());
  return { source, outbox: await boxes.outbox(new TypeOrmOutboxRepository(source)) };
}

function makingItsOwnManagers(source: DataSource): void {
  source.createQueryRunner = (mode = 'master') => {
    const runner = source.driver.createQueryRunner(mode);
    return Object.assign(runner, { manager: new EntityManager(source, runner) });
  };
}

function savingPastTheManager(): void {
  jest.spyOn(Repository.prototype, 'save').mockImplementation(function (this: Repository<any>, given: any) {
    return (EntityManager.prototype.save as any).call(this.manager, this.target, given);
  });
}

function renewingItsManager(source: DataSource): void {
  Object.defineProperty(source, 'manager', { get: () => new EntityManager(source) });
}

test.each([
  ['makes managers without createEntityManager', makingItsOwnManagers, /a transaction's save\(\)/],
  ["does not save through a repository's manager", savingPastTheManager, /a repository's save\(\)/],
  ['does not keep one manager', renewingItsManager, /the data source's save\(\)/],
])('a TypeORM that %s stops the boot', async (_, change, message) => {
  const { source, outbox } = await connect();
  change(source);
  expect(() => enableEntityEvents(source, outbox)).toThrow(message);
});

test('the self-test takes no connection, and can run before the data source is initialized', async () => {
  const { source, outbox } = await connect();
  const checkOuts = jest.spyOn((source.driver as any).master, 'connect');
  enableEntityEvents(source, outbox, { converters });
  enableEntityEvents(new DataSource({ type: 'postgres', url: boxes.url, entities }), outbox);
  await new Promise(setImmediate);
  expect(checkOuts).not.toHaveBeenCalled();
});

test('a TypeORM that ignores a subscriber added after its start fails the first save, which leaves nothing', async () => {
  const { source, manager, texts } = await openShop(boxes);
  Object.assign(source.subscribers, { push: () => 0 });
  await expect(manager.save(noted(new Cart(), 'a'))).rejects.toThrow(ConfigurationError);
  expect([await manager.count(Cart), await texts()]).toEqual([0, []]);
});
