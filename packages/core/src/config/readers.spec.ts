import { expect, jest, test } from '@jest/globals';
import { readChosenValue, readIdentifier } from '../../../kit/src/internal.js';
import { text } from './readers.js';

test.each<[string, (value: unknown) => unknown]>([
  ["a publisher's choice", (value) => readChosenValue(text(9), value, 'its topic')],
  ["a consumer's choice", (value) => readIdentifier(value, 'Its id')],
])('a rejected promise as %s is refused, and not left unhandled', (_, read) => {
  const promise = Promise.reject(new Error('lookup failed'));
  const handled = jest.spyOn(promise, 'catch');
  expect(() => read(promise)).toThrow(/its topic is a promise|Its id is neither/);
  expect(handled).toHaveBeenCalled();
});
