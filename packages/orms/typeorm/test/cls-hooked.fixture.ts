import { StorageDriver } from 'typeorm-transactional';
import { ambientScenarios } from './ambient.fixture.js';
import { keepsOuterTransaction, startTransactional } from './transactional.fixture.js';

async function main() {
  const library = await startTransactional(process.argv[2]!, StorageDriver.CLS_HOOKED);
  for (const [, scenario] of ambientScenarios) await scenario(library);
  await keepsOuterTransaction(library);
  await library.close();
  console.log('passed');
}

void main();
