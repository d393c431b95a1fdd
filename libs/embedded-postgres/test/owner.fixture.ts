import pg from 'pg';
import { startPostgres } from '../src/index.js';

const postgres = await startPostgres();
const client = new pg.Client(postgres.url);
await client.connect();
const { rows } = await client.query('show data_directory');
await client.end();

// After the top-level await, for which Node holds an exit hook of its own.
setImmediate(() => {
  const hooks = ['SIGINT', 'SIGTERM', 'exit', 'beforeExit'].filter((event) => process.listenerCount(event) > 0);
  console.log(JSON.stringify({ data: rows[0].data_directory, hooks }));
});
