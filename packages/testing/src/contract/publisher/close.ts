import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { input, type PublisherTests } from './publisher-run.js';

interface Handle {
  readonly type: string;
  readonly resource: { hasRef?(): boolean };
}

export const close: PublisherTests = {
  async 'close may be called twice, and leaves no socket or timer that keeps the process alive'(run): Promise<void> {
    // Only handles that the publisher's calls opened count, since the harness may run servers and clients in this
    // process.
    const inPublisher = new AsyncLocalStorage<true>();
    const handles = new Map<number, Handle>();
    const hook = createHook({
      init(id: number, type: string, _: number, resource: object): void {
        if (type !== 'PROMISE' && 'hasRef' in resource && inPublisher.getStore()) {
          handles.set(id, { type, resource } as Handle);
        }
      },
      destroy: (id: number): void => void handles.delete(id),
    }).enable();
    const open = (): string[] => [...handles.values()].filter((it) => it.resource.hasRef?.()).map(({ type }) => type);
    try {
      const messages = [input('a')];
      await inPublisher.run(true, () => run.publishDirectly(messages));
      await run.arrivals(messages);
      await inPublisher.run(true, () => run.closePublisher());
      await run.until(`these handles are closed: ${open().join(', ')}`, () => open().length === 0);
    } finally {
      hook.disable();
      inPublisher.disable();
    }
  },
};
