// Never run: the compiler is the test, and fails if a line that expects an error has none.
import type { CreatedMessage, OutboxService } from '../src/index.js';

interface Address {
  readonly lines: readonly string[];
  zip?: string;
}

declare abstract class Mail {
  from: string;
  welcome(userId: string, locale?: 'en' | 'de'): Promise<boolean>;
  post(address: Address, ...copies: number[]): void;
  ping(): void;
  remind(at: Date): void;
  attach(file: { content: Buffer }): void;
  each(callback: () => void): void;
  index(words: Map<string, number>): void;
  private secret(): void;
}

export async function schedule(outbox: OutboxService<{ 'order.paid': { cents: number } }>) {
  const mail = outbox.schedule(Mail, { key: 'k', delayMs: 5 });
  (await mail.welcome('1')) satisfies CreatedMessage;
  await mail.welcome('1', undefined);
  await mail.post({ lines: [] }, 1, 2);
  await mail.ping();
  // @ts-expect-error Not a string.
  await mail.welcome(1);
  // @ts-expect-error An argument is missing.
  await mail.welcome();
  // @ts-expect-error The method's own result is not there yet.
  (await mail.welcome('1')) satisfies boolean;
  // @ts-expect-error It would get a string.
  await mail.remind(new Date());
  // @ts-expect-error It would get a plain object.
  await mail.attach({ content: Buffer.alloc(0) });
  // @ts-expect-error A function cannot be stored.
  await mail.each(() => undefined);
  // @ts-expect-error Nor can a Map.
  await mail.index(new Map());
  // @ts-expect-error Not a method.
  await mail.from;
  // @ts-expect-error It is private.
  await mail.secret();
  // @ts-expect-error A call goes to no destination.
  outbox.schedule(Mail, { destination: 'default' });

  const count = await outbox.collect((messages) => {
    messages.add({ eventType: 'order.paid', payload: { cents: 1 } });
    // @ts-expect-error Another payload.
    outbox.collector().add({ eventType: 'order.paid', payload: {} });
    return messages.list().length;
  });
  return count satisfies number;
}
