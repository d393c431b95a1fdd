import { mkdtempSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ConfigFile } from '../src/config/config-file.js';
import { Listeners } from '../src/listeners.js';
import { makePlan } from '../src/plan.js';

/** A file with this text, or with this value as JSON on many lines. */
export const configFile = (content: string | object, env: NodeJS.ProcessEnv = {}) =>
  new ConfigFile('relay.yml', typeof content === 'string' ? content : JSON.stringify(content, null, 2), env);

export async function planOf(file: ConfigFile) {
  const plan = await makePlan(file, new Listeners());
  await plan.close();
  return plan;
}

/** A folder for files that a process is to read. Remove `path` afterwards. */
export function configFolder() {
  const path = mkdtempSync(join(tmpdir(), 'event-forge-config-'));
  const write = (name: string, content: string | Buffer | object) => {
    const isRaw = typeof content === 'string' || Buffer.isBuffer(content);
    writeFileSync(join(path, name), isRaw ? content : JSON.stringify(content, null, 2));
    return join(path, name);
  };
  return { path, write };
}

export const WEBHOOK_SECRET = `whsec_${Buffer.alloc(32, 7).toString('base64')}`;
