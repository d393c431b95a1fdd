import { describeIf } from './describe-with.js';
import { chosenMySqld, findMariaDB } from './private-mariadb.js';
import { hasSharedMariaDB, mySqlUrl } from './shared-mariadb.js';

/** A suite that calls `createMySqlTestDatabase()`. */
export function describeWithMariaDB(name: string, suite: () => void): void {
  describeIf(hasSharedMariaDB(), `MariaDB at ${new URL(mySqlUrl()).host}, or TEST_MYSQL_URL`, name, suite);
}

/** A suite that calls `startMariaDB()`. */
export function describeWithPrivateMariaDB(name: string, suite: () => void): void {
  const installed = (chosenMySqld() ?? findMariaDB()) !== undefined;
  describeIf(hasSharedMariaDB() && installed, 'MariaDB running and installed, or TEST_MYSQLD', name, suite);
}
