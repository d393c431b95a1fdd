import { ConfigurationError } from '../../../core/src/index.js';
import { checkDriver, isDriver } from '../../../kit/src/internal.js';

/** Imports an optional dependency, or resolves to undefined if it is missing. It throws for an unsupported version. */
export async function loadIfInstalled<Module>(name: string, load: () => Promise<Module>): Promise<Module | undefined> {
  if (isDriver(name)) checkDriver(name);
  try {
    return await load();
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    if (!code.endsWith('MODULE_NOT_FOUND') || !message.includes(`'${name}`)) throw error;
    return undefined;
  }
}

export const notInstalled = (name: string): ConfigurationError =>
  new ConfigurationError(`This needs the package ${name}, which is not installed. Run: npm install ${name}`);

/** Imports an optional dependency. If it is missing or unsupported, the error says what to install. */
export async function loadDriver<Module>(name: string, load: () => Promise<Module>): Promise<Module> {
  const loaded = await loadIfInstalled(name, load);
  if (loaded === undefined) throw notInstalled(name);
  return loaded;
}
