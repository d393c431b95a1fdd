import { expect, test } from '@jest/globals';
import { UnansweredTracker } from './unanswered-tracker.js';

// `-` the message gets no answer, `o` another is delivered, `m` it is delivered itself. `!` marks a used attempt.
test.each([
  ['a long outage', 'o--------', '--------'],
  ['being passed again and again', '-o-o-o-o-', '---!!'],
  ['many deliveries at one time', '-ooooo---', '----'],
  ['an outage after it was blamed', '-o-o-o---', '---!--'],
  ['outages with its delivery between them', '-o-o-m-o-o-', '------'],
])('%s', (_, events, expected) => {
  const [unanswered, outage] = [new UnansweredTracker(), new Error('away')];
  let seen = '';
  for (const event of events) {
    if (event === '-') seen += unanswered.failureOf('m', outage) === outage ? '-' : '!';
    else unanswered.delivered(event);
  }
  expect(seen).toBe(expected);
});
