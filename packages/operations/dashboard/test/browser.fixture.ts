import { afterAll, afterEach, beforeAll, beforeEach, describe, expect } from '@jest/globals';
import type { DashboardOptions } from 'event-forge/dashboard';
import type { Browser, BrowserContextOptions, Locator, Page } from 'playwright-core';
import { findChromium, startChromium } from '../../../../libs/test-support/src/chromium.js';
import { describeIf } from '../../../../libs/test-support/src/index.js';
import { guarded, startApp, type App, type AppSetup } from './app.fixture.js';

const SCREENS: Record<string, BrowserContextOptions> = {
  desktop: { viewport: { width: 1280, height: 800 } },
  phone: { viewport: { width: 390, height: 780 }, isMobile: true, hasTouch: true },
};

/** A signed-in operator's tab. Each test gets a new one. */
export class Tab {
  page!: Page;
  private url = '';

  constructor(readonly screen: string) {}

  /** Opens a place such as `dead-letters?box=outbox:default` on an app's dashboard, with the operator's cookie. */
  async open(app: { url: string }, place = '', path = '/event-forge') {
    this.url = app.url;
    await this.signIn();
    await this.page.goto(`${app.url}${path}#/${place}`);
  }

  signIn = () => this.page.context().addCookies([{ name: 'session', value: 'operator', url: this.url }]);
  button = (name: string | RegExp) => this.page.getByRole('button', { name, exact: true });
  link = (name: string | RegExp) => this.page.getByRole('link', { name, exact: true });
  dialog = () => this.page.getByRole('dialog').last();
  see = (text: string | RegExp, within: Page | Locator = this.page) => within.getByText(text).first().waitFor();

  /** Holds back the API's answers to the matching requests, until the returned function is called. */
  async hold(matches: RegExp) {
    let release = () => {};
    const released = new Promise<void>((resolve) => (release = resolve));
    await this.page.route(matches, (route) => released.then(() => route.continue()).catch(() => {}));
    return release;
  }

  /** Saves the page in both themes if `SCREENSHOTS` names a folder. */
  async screenshot(name: string) {
    if (!process.env.SCREENSHOTS) return;
    for (const colorScheme of ['dark', 'light'] as const) {
      await this.page.emulateMedia({ colorScheme });
      await this.page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${this.screen}-${colorScheme}.png` });
    }
  }
}

const cleanUps: (() => Promise<unknown>)[] = [];

/** Starts an app in memory whose dashboard refreshes quickly. It is closed after the test. */
export async function startDashboard(
  options: DashboardOptions = {},
  setup: AppSetup = {},
  ...others: DashboardOptions[]
): Promise<App> {
  const dashboards = [options, ...others].map((one) => guarded({ refreshIntervalMs: 100, ...one }));
  const app = await startApp('express', dashboards, setup);
  cleanUps.push(() => app.nest.close());
  return app;
}

/**
 * Declares the tests once for a desktop and once for a phone screen. A test also fails if the page throws, logs, breaks
 * its content security policy, or ends up wider than the screen.
 */
export function describeInBrowser(name: string, declare: (tab: Tab) => void): void {
  describeIf(findChromium() !== undefined, 'chromium installed, or CHROMIUM_PATH', name, () => {
    let browser: Browser;
    beforeAll(async () => void (browser = await startChromium()), 90_000);
    afterAll(() => browser.close());

    describe.each(Object.keys(SCREENS))('on a %s', (screen) => {
      const tab = new Tab(screen);
      const problems: string[] = [];
      beforeEach(async () => {
        tab.page = await browser.newPage(SCREENS[screen]);
        tab.page.setDefaultTimeout(20_000);
        tab.page.on('pageerror', (error) => problems.push(error.message));
        tab.page.on('console', (line) => line.text().includes('Failed to load resource') || problems.push(line.text()));
      });
      afterEach(async () => {
        const width = await tab.page.evaluate<number>('document.documentElement.scrollWidth');
        if (width > tab.page.viewportSize()!.width) problems.push(`The page is ${width} px wide.`);
        await tab.page.close();
        for (const cleanUp of cleanUps.splice(0)) await cleanUp();
        expect(problems.splice(0)).toEqual([]);
      });
      declare(tab);
    });
  });
}
