import { ConfigurationError } from '../../../core/src/index.js';

/** For a private hook that has failed its self-test. `failure` completes the sentence "With the installed version …". */
export function brokenHook(library: string, failure: string): ConfigurationError {
  return new ConfigurationError(
    `Event Forge relies on internals of ${library}, and with the installed version ${failure}. Upgrade event-forge, ` +
      `or go back to the ${library} that worked, and look for a tool that patches it. See docs/reference/private-hooks.md.`,
  );
}
