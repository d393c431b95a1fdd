import { execFile } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

const require = createRequire(import.meta.url);

/** Writes a client for the table `orders` to `folder`/client, with no network. */
export async function generate(folder: string, generator: 'prisma-client' | 'prisma-client-js') {
  const schema = `generator client {
      provider = "${generator}"
      output = "./client"
    }
    datasource db {
      provider = "postgresql"
    }
    model Order {
      id Int @id
      @@map("orders")
    }`;
  await writeFile(join(folder, 'schema.prisma'), schema);
  // Generating never runs the schema engine, but the command downloads one unless it is given a path.
  const env = { ...process.env, PRISMA_SCHEMA_ENGINE_BINARY: process.execPath, CHECKPOINT_DISABLE: '1' };
  const command = [require.resolve('prisma/build/index.js'), 'generate', '--schema', 'schema.prisma', '--no-hints'];
  await promisify(execFile)(process.execPath, command, { cwd: folder, env });
}

/** Untyped, so that a fresh clone compiles. `npm run test:package` checks the types against a generated client. */
export async function generatedClient(): Promise<new (options: object) => any> {
  const cache = fileURLToPath(new URL('../../../../node_modules/.cache', import.meta.url));
  const { version } = require('@prisma/client/package.json');
  const folder = join(
    cache,
    `prisma-${createHash('sha1')
      .update(`${version}${String(generate)}`)
      .digest('hex')}`,
  );
  if (!existsSync(folder)) {
    await mkdir(cache, { recursive: true });
    const draft = await mkdtemp(`${folder}-`);
    await generate(draft, 'prisma-client-js');
    // Another test file may have been quicker.
    await rename(draft, folder).catch(() => rm(draft, { recursive: true }));
  }
  return require(join(folder, 'client/index.js')).PrismaClient;
}
