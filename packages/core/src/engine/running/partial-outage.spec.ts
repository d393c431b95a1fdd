import { expect, it } from '@jest/globals';
import { InMemoryOutboxRepository } from 'event-forge/testing';
import { until } from '../../../../../libs/test-support/src/index.js';
import { replicas } from '../../../test/boxes.fixture.js';
import { DestinationUnavailableError, NO_TRANSACTION } from '../../index.js';
import { routeUnavailable } from './partial-outage.js';

it('a destination that answers again, but not for every route, is not reported as back until it does', async () => {
  // As when a node stops: first the connection to it fails, and then another node nacks for its queue.
  const failures = [new DestinationUnavailableError('No connection.'), routeUnavailable('Nacked.', 1)];
  const publish = async () => {
    const failure = failures.shift();
    if (failure) throw failure;
  };
  const outbox = replicas().outbox({ repository: new InMemoryOutboxRepository(), publisher: { publish } });
  const events: string[] = [];
  outbox.events$.subscribe(({ type }) => events.push(type));
  await outbox.createMessage({ eventType: 'e', payload: 1 }, NO_TRANSACTION);
  await outbox.startPolling();
  await until(() => events.includes('done') && outbox.pollingStatus().unavailable.length === 0);
  expect(events).toEqual(['started', 'unavailable', 'unavailable', 'deferred', 'done', 'recovered']);
  await outbox.close();
});
