import { expect, it } from '@jest/globals';
import { patternsOverlap } from './pattern.js';

it.each([
  ['order.placed', 'order.placed', true],
  ['order.placed', 'order.paid', false],
  ['order.*', 'order.paid', true],
  ['order.*', 'user.*', false],
  ['order.*', '*.paid', true],
  ['*.paid', '*.placed', false],
  ['*', 'a*b', true],
])('%s and %s may match one type: %s', (one, other, expected) => {
  expect([patternsOverlap(one, other), patternsOverlap(other, one)]).toEqual([expected, expected]);
});
