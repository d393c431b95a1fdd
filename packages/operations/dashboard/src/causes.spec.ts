import { afterEach, expect, it } from '@jest/globals';
import { guarded, startApp, type App } from '../test/app.fixture.js';

let app: App;
afterEach(() => app.nest.close());

it.each(['replay', 'resolve'])(
  'a cause lists, counts and %ss only the dead letters counted under it',
  async (change) => {
    app = await startApp('express', [guarded()]);
    const errors = ['Order 1 not found', 'Order line 2 not found', 'Order 3 not found'];
    const ids = await app.write(...errors.map((error) => ({ payload: { error } })));
    const call = async (method: string, route: string) => (await app.call(method, `/event-forge/api/${route}`)).json();
    const [{ cause, count }] = (await call('GET', 'causes?box=outbox:default')).causes;
    expect([cause, count]).toEqual(['PermanentError: Order * not found', 2]);

    const query = new URLSearchParams({ box: 'outbox:default', cause }).toString();
    expect((await call('GET', `dead-letters?${query}`)).messages).toMatchObject([{ id: ids[0] }, { id: ids[2] }]);
    expect(await call('GET', `count?${query}`)).toEqual({ count: 2 });
    expect(await call('POST', `${change}?${query}`)).toEqual({ changed: 2 });
    expect(await app.outbox.deadLetters.list()).toMatchObject([{ id: ids[1] }]);
  },
);
