import type { MessageInput } from '../../../../core/src/internal.js';

export const EVENT_TYPE = 'test.event';

/** A message to write. Its payload is the name by which the test knows it. */
export type Input = string | (Partial<MessageInput> & { readonly payload: string });

export function message(input: Input): MessageInput<string, string> {
  return { eventType: EVENT_TYPE, ...(typeof input === 'string' ? { payload: input } : input) };
}

/** Messages whose key is the first letter of their name: `keyed('a1', 'b1', 'a2')`. */
export function keyed(...inputs: Input[]): Input[] {
  return inputs.map((input) => {
    const fields = message(input);
    return { key: fields.payload.charAt(0), ...fields };
  });
}

/** Messages that are named by a prefix and their position: `numbered('m', 2)` is `m0` and `m1`. */
export function numbered(prefix: string, count: number, fields?: Partial<MessageInput>): Exclude<Input, string>[] {
  return Array.from({ length: count }, (_, index) => ({ ...fields, payload: `${prefix}${index}` }));
}

export function namesOf(messages: readonly { readonly payload: unknown }[]): string[] {
  return messages.map(({ payload }) => String(payload));
}
