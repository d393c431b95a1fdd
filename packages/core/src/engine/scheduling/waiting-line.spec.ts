import { expect, it } from '@jest/globals';
import { occupy, pass, recipient, SIZES, useFakeClock } from '../../../test/recipients.fixture.js';
import type { Recipient } from './recipient.js';
import { Slots } from './slots.js';
import { GIVE_BACK_MS, WaitingLine, type Waiter } from './waiting-line.js';

useFakeClock();

function lineOf() {
  const line = new WaitingLine<Waiter & { name: string }>();
  let order = 0;
  const add = (name: string, to: Recipient, priority = 0) =>
    line.add({
      name,
      recipients: [to],
      size: 1,
      priority,
      order: order++,
      giveBackAt: performance.now() + GIVE_BACK_MS,
    });
  const startAll = () => {
    const names: string[] = [];
    for (let next = line.next(); next; next = line.next()) {
      occupy(next.recipients[0], 1);
      names.push(next.name);
    }
    return names;
  };
  return { line, add, startAll };
}

it('shares the slots evenly among handlers, whichever came first', () => {
  const { add, startAll } = lineOf();
  const slots = new Slots(4);
  const [a, b] = [recipient('a', slots), recipient('b', slots)];
  for (const name of ['a1', 'a2', 'a3', 'a4']) add(name, a);
  for (const name of ['b1', 'b2', 'b3']) add(name, b);
  expect(startAll()).toEqual(['a1', 'b1', 'a2', 'b2']);
  expect([a.waiting, b.waiting]).toEqual([2, 1]);
});

it('puts priority before that, and before the order of claiming', () => {
  const { add, startAll } = lineOf();
  const slots = new Slots(9);
  const [a, b] = [recipient('a', slots), recipient('b', slots)];
  add('low', b, -1);
  add('usual', a);
  add('urgent', a, 1);
  add('later', a);
  expect(startAll()).toEqual(['urgent', 'usual', 'later', 'low']);
});

it('passes over a handler whose own slots are full, or that is at its rate limit', () => {
  const { line, add, startAll } = lineOf();
  const rateLimit = { pauseMs: 40, expected: 1, take: () => Promise.resolve(), retryNow: () => undefined };
  const full = recipient('full', new Slots(1));
  occupy(full, 1);
  add('full', full, 9);
  add('limited', recipient('limited', undefined, { rateLimit }), 9);
  add('free', recipient('free'));
  expect([startAll(), line.nextChangeInMs]).toEqual([['free'], 40]);
});

it('gives back what has waited too long, and then claims nothing ahead', () => {
  const { line, add } = lineOf();
  const busy = recipient('a');
  occupy(busy, 5);
  add('early', busy);
  pass(100);
  add('late', busy);
  pass(GIVE_BACK_MS - 101);
  expect([line.removeOverdue(), busy.room(SIZES, true)]).toEqual([[], 98]);
  pass(1);
  expect(line.removeOverdue().map(({ name }) => name)).toEqual(['early']);
  expect([line.nextChangeInMs, busy.waiting, busy.room(SIZES, true)]).toEqual([100, 1, 0]);
});
