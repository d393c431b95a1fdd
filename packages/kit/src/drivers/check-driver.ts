import { createRequire } from 'node:module';
import { ConfigurationError } from '../../../core/src/index.js';
import { installedVersion } from './installed-version.js';
import { MODULE_URL } from './module-url.js';
import { SUPPORTED_VERSIONS, type Driver, type SupportedVersions } from './supported-versions.js';

/**
 * Matches the release part of a version, so a prerelease counts as its release. It does not match 0.0.0, which many
 * builds from source carry whatever their real version is.
 */
const RELEASE = /^(?!0\.0\.0)\d+\.\d+\.\d+/;

/** The command that installs the oldest supported major version of a driver (for 0.x, the oldest minor version). */
export function upgradeCommand(driver: Driver): string {
  const [major, minor] = SUPPORTED_VERSIONS[driver].oldest.split('.');
  return `npm install ${driver}@${major === '0' ? `0.${minor ?? ''}` : (major ?? '')}`;
}

/** Throws for a version that is too old, and warns of a major version that is newer than the tested ones. */
export function checkVersion(driver: Driver, found: string | undefined): void {
  const release = RELEASE.exec(found ?? '')?.[0];
  if (found === undefined || release === undefined) return;
  const { oldest, newestMajor = Infinity }: SupportedVersions = SUPPORTED_VERSIONS[driver];
  if (release.localeCompare(oldest, 'en', { numeric: true }) < 0) {
    throw new ConfigurationError(
      `Event Forge needs ${driver} ${oldest} or later, but found ${found}. Run: ${upgradeCommand(driver)}`,
    );
  }
  if (Number.parseInt(release, 10) > newestMajor) {
    process.emitWarning(
      `Event Forge is tested with ${driver} up to version ${newestMajor}, but found ${found}. If it misbehaves, ` +
        `update Event Forge, or run: npm install ${driver}@${newestMajor}`,
      { code: 'EVENT_FORGE_UNTESTED_DRIVER' },
    );
  }
}

/** Checks the installed version of a driver before it is used. If the version cannot be read, the check passes. */
export function checkDriver(driver: Driver): void {
  checkVersion(driver, installedVersion(driver, MODULE_URL));
}

/** Loads a driver for an entry point that also has to work without it. `fix` is the advice if that fails. */
export function requireDriver(driver: Driver, fix: string): unknown {
  checkDriver(driver);
  try {
    return createRequire(MODULE_URL ?? '')(driver);
  } catch (cause) {
    throw new ConfigurationError(`Event Forge could not load ${driver}. ${fix}`, { cause });
  }
}

/**
 * The error for a library whose private API, on which Event Forge relies, has failed a self-test. `failure` completes
 * the sentence "With the installed version …".
 */
export function privateApiError(library: string, failure: string): ConfigurationError {
  return new ConfigurationError(
    `Event Forge relies on internals of ${library}, and with the installed version ${failure}. Upgrade event-forge, ` +
      `or go back to the ${library} that worked, and look for a tool that patches it. See docs/reference/private-hooks.md.`,
  );
}
