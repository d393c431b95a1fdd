import { expect, it } from '@jest/globals';
import { until } from '../../../../libs/test-support/src/index.js';
import { describeInBrowser, startDashboard } from '../test/browser.fixture.js';

const failing = (error: string, key?: string) => ({ payload: { error }, key });

describeInBrowser('an action does what its button showed', (tab) => {
  it('takes the bulk buttons away while another cause loads, and can choose any cause', async () => {
    const app = await startDashboard();
    const others = 'abcdefghijklmnopqrstuvw'.split('').map((letter) => `No ${letter}x`);
    const partner = ['503 from the partner', '404 from the partner'];
    await app.write(...[...partner, ...partner, ...others].map((error) => failing(error)));
    await tab.open(app, 'dead-letters');
    await tab.link(/404 from the partner/).waitFor();
    await tab.link(/503 from the partner/).click();
    await until(async () => (await tab.page.locator('tbody tr').count()) === 2);
    await tab.screenshot('cause');

    const release = await tab.hold(/dead-letters.*wx/);
    await tab.button('Show more causes').click();
    await tab.link(/No wx/).click();
    await tab.see('Loading…');
    expect(await tab.button(/Replay|Resolve/).count()).toBe(0);
    release();
    await tab.button('Resolve all…').click();
    await tab.see('PermanentError: No wx', tab.dialog());
    await tab.button('Resolve').click();
    await tab.see('Resolved 1 dead letter.');
    expect(await app.outbox.deadLetters.count()).toBe(26);
  });

  it('names the message in a confirmation, and records the reason', async () => {
    const app = await startDashboard();
    const [id] = await app.write(failing('Card declined', 'order-41'));
    await tab.open(app, 'dead-letters');
    await tab.button(`Resolve ${id}`).click();
    for (const text of ['order.placed', 'order-41', 'Card declined']) await tab.see(text, tab.dialog());
    await tab.page.getByLabel('Reason').fill('Refunded 1/2');
    await tab.screenshot('confirmation');
    await tab.button('Resolve').click();
    await tab.see('Resolved 1 dead letter.');
    const { entries } = (await app.call('GET', '/event-forge/api/audit?box=outbox:default')).json();
    expect(entries).toMatchObject([{ action: 'resolve', reason: 'Refunded 1/2' }]);
  });

  it('warns when a replay changed nothing', async () => {
    const app = await startDashboard();
    const [id = ''] = await app.write(failing('Refused'));
    await tab.open(app, 'dead-letters');
    const release = await tab.hold(/api\/replay\?/);
    await tab.button(`Replay ${id}`).click();
    await app.outbox.deadLetters.resolve(id);
    release();
    await tab.see('Nothing was replayed', tab.page.locator('.toast.warning'));
  });

  it('says when one replayed message dies again, or some of many', async () => {
    const app = await startDashboard();
    const [id] = await app.write(failing('Refused'), failing('Refused'));
    await tab.open(app, 'dead-letters');
    await tab.button(`Replay ${id}`).click();
    await tab.see('Replayed 1 dead letter.');
    await app.outbox.flush();
    await tab.see('The replayed order.placed died again. PermanentError: Refused');
    await tab.screenshot('died-again');
    await tab.button('Dismiss').click();

    await tab.button('Replay all…').click();
    await tab.button('Replay').click();
    await tab.see('Replayed 2 dead letters.');
    await app.outbox.flush();
    await tab.see('2 of 2 replayed messages died again.');
    await tab.button('Show').click();
    await tab.see('Errors, latest first');
  });

  it('says that a change may have been made when its answer is lost', async () => {
    const app = await startDashboard();
    const [id] = await app.write(failing('Refused'));
    await tab.open(app, 'dead-letters');
    await tab.page.route(/api\/replay\?/, async (route) => {
      const { pathname, search } = new URL(route.request().url());
      await app.call('POST', pathname + search);
      await route.abort();
    });
    await tab.button(`Replay ${id}`).click();
    await tab.see('The change may have been made');
    expect(await app.outbox.deadLetters.count()).toBe(0);
  });

  it('does not call old counts live, whether a request hangs or the server has cached them', async () => {
    const app = await startDashboard();
    await tab.page.clock.install();
    await tab.open(app);
    await tab.see(/^Live$/);
    const asked = tab.page.waitForRequest(/api\/overview/);
    const release = await tab.hold(/api\/overview/);
    await asked;
    await until(async () => {
      await tab.page.clock.fastForward(7000);
      return tab.page.getByText(/^Read \d+ s ago$/).isVisible();
    });
    release();
    await tab.see(/^Live$/);

    const cached = await app.call('GET', '/event-forge/api/overview');
    const headers = { 'x-event-forge-age': '40000' };
    await tab.page.route(/api\/overview/, (route) => route.fulfill({ body: cached.body, headers }));
    await tab.see(/^Read 4\d s ago$/);
  });
});
