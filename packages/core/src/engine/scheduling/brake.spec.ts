import { expect, it } from '@jest/globals';
import { useFakeClock } from '../../../test/recipients.fixture.js';
import { Brake } from './brake.js';

useFakeClock();

it('pauses claiming only after three leases in a row were given back whole', () => {
  const brake = new Brake();
  for (const hadOutcome of [false, false, true, false, false]) brake.leaseEnded(hadOutcome);
  expect(brake.waitMs).toBeLessThanOrEqual(0);
  brake.leaseEnded(false);
  expect(brake.waitMs).toBe(25);
});
