import { expect, it } from '@jest/globals';
import { call, occupy, pass, recipient, useFakeClock } from '../../../test/recipients.fixture.js';
import { Slots } from './slots.js';

useFakeClock();

it('lets a slow handler use every slot until a quick one is at work, and again a minute after that', () => {
  const slots = new Slots(5);
  const [slow, quick] = [recipient('slow', slots), recipient('quick', slots)];
  call(slow, 2000);
  expect(slots.freeFor(slow)).toBe(5);
  call(quick, 1);
  expect(slots.freeFor(slow)).toBe(4);
  occupy(slow, 4);
  expect([slots.freeFor(slow), slots.freeFor(quick)]).toEqual([0, 1]);
  pass(60_000);
  expect(slots.freeFor(slow)).toBe(1);
});

it('takes a handler for slow until one of its calls has ended', () => {
  const slots = new Slots(5);
  const [fresh, quick] = [recipient('fresh', slots), recipient('quick', slots)];
  call(quick, 1);
  expect(slots.freeFor(fresh)).toBe(4);
  call(fresh, 1);
  expect(slots.freeFor(fresh)).toBe(5);
});

it('keeps no slot for a quick call whose message goes to a slow handler too', () => {
  const slots = new Slots(5);
  const [slow, quick] = [recipient('slow', slots), recipient('quick', slots)];
  call(slow, 2000);
  slots.release(slots.take(quick, null), { othersAreQuick: false });
  expect(slots.freeFor(slow)).toBe(5);
});

it('counts slow handlers together, but leaves each a slot', () => {
  const slots = new Slots(8);
  const [one, two, quick] = [recipient('one', slots), recipient('two', slots), recipient('quick', slots)];
  call(one, 2000);
  call(two, 2000);
  call(quick, 1);
  occupy(one, 6);
  expect([slots.freeFor(one), slots.freeFor(two)]).toEqual([0, 1]);
  occupy(two, 1);
  expect(slots.freeFor(two)).toBe(0);
});

it('bars a tenant whose calls hang from the last quarter of the slots, until one of them ends', () => {
  const publisher = recipient('*', new Slots(8));
  const { slots } = publisher;
  const [first] = occupy(publisher, 6, 'hangs');
  call(publisher, 1, 'quick');
  expect(slots.barredTenants(publisher)).toEqual([]);
  pass(250);
  expect(slots.barredTenants(publisher)).toEqual(['hangs']);
  expect([slots.bars(publisher, 'quick'), slots.bars(publisher, 'new')]).toEqual([false, false]);
  slots.release(first!, { othersAreQuick: true });
  expect(slots.barredTenants(publisher)).toEqual([]);
});

it('bars nothing when the slow calls and the quick ones are of one tenant', () => {
  const publisher = recipient('*', new Slots(8));
  call(publisher, 1);
  occupy(publisher, 7);
  pass(1000);
  expect([publisher.slots.bars(publisher, null), publisher.slots.freeFor(publisher)]).toEqual([false, 1]);
});
