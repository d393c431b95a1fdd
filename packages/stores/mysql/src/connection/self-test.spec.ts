import { expect, test } from '@jest/globals';
import { describeWithMariaDB } from '../../../../../libs/test-support/src/index.js';
import { ConfigurationError } from '../../../../core/src/index.js';
import { logger, MySqlBoxes } from '../../test/boxes.fixture.js';
import { MySqlOutboxRepository } from '../index.js';

/** Runs `before` on each command that is added to the connection. */
const adding = (before: (command: any) => void) => (connection: any) => {
  const add = connection.addCommand.bind(connection);
  connection.addCommand = (command: unknown) => {
    before(command);
    return add(command);
  };
};

function keepingPackets(connection: any): void {
  const handle = Object.getPrototypeOf(connection).handlePacket.bind(connection);
  Object.defineProperty(connection, 'handlePacket', { get: () => handle, set() {} });
}

describeWithMariaDB('the self-test of the hooks into mysql2', () => {
  const boxes = new MySqlBoxes();

  /** Opens a store on a mysql2 whose connections have been changed, as a later release might change them. */
  async function openWith(change: (connection: any) => void, options: object = {}): Promise<void> {
    const pool = boxes.pool(options);
    pool.pool.on('connection', change);
    const store = new MySqlOutboxRepository(pool);
    await store.open(logger);
    await store.close();
  }

  test.each([{}, { compress: true }, { pipelining: 8 }])('the installed mysql2 passes, with %j', async (options) => {
    await expect(openWith(() => {}, options)).resolves.toBeUndefined();
  });

  test.each([
    ["does not call a command's own start", adding((command) => delete command.start), /could commit outside/],
    ['has no createQuery', (connection: any) => (connection.constructor = Object), /cannot be queued/],
    ['does not pass its packets through handlePacket', keepingPackets, /replies cannot be followed/],
    ['has no flag for a paused connection', (connection: any) => (connection.pause = () => {}), /paused connection/],
    [
      'does not mark a released connection',
      (connection: any) => Object.defineProperty(connection, '_released', { get: () => false, set() {} }),
      /back in its pool/,
    ],
  ])('a mysql2 that %s stops the boot', async (_, change, message) => {
    const opening = openWith(change);
    await expect(opening).rejects.toThrow(ConfigurationError);
    await expect(opening).rejects.toThrow(message);
  });
});
