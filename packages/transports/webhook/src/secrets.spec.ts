import { expect, test } from '@jest/globals';
import { outboxMessage } from '../../../kit/test/transport.fixture.js';
import { newSecret } from '../test/server.fixture.js';
import { WebhookPublisher, WebhookReceiver } from './index.js';

const endpoint = { url: 'http://127.0.0.1/', secret: newSecret() };
const HIDDEN = /^(?!.*hunter2).*(must be|is not known)/s;

test.each([
  'http://127.0.0.1/hunter2',
  { ...endpoint, headers: 'Bearer hunter2' },
  { ...endpoint, authorization: 'hunter2' },
  { ...endpoint, tls: 'hunter2' },
])('a secret in the wrong place is not shown at boot, nor in a dead letter (%#)', async (wrong) => {
  expect(() => new WebhookPublisher(wrong as never)).toThrow(HIDDEN);
  const publisher = new WebhookPublisher({ endpointFor: () => wrong as never });
  await expect(publisher.publish(outboxMessage())).rejects.toThrow(HIDDEN);
});

test.each(['hunter2', { shop: 'hunter2' }, { shop: { signingKey: 'hunter2' } }])(
  "a source's secret in the wrong place is not shown (%#)",
  (sources) => {
    expect(() => new WebhookReceiver({ receiveMessage() {} } as never, { sources } as never)).toThrow(HIDDEN);
  },
);
