import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import type * as Playwright from 'playwright-core';
import { serversAreHidden } from './find-server.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
/** These flags keep the browser from making requests of its own. */
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];

export function findChromium(): string | undefined {
  if (serversAreHidden()) return undefined;
  const onPath = NAMES.flatMap((name) => (process.env.PATH ?? '').split(delimiter).map((path) => join(path, name)));
  return [process.env.CHROMIUM_PATH ?? '', ...onPath].find((program) => existsSync(program));
}

/** Starts a headless Chromium with a profile of its own. */
export function startChromium(): Promise<Playwright.Browser> {
  const { chromium } = createRequire(import.meta.url)('playwright-core') as typeof Playwright;
  return chromium.launch({ executablePath: findChromium(), args: QUIET });
}
