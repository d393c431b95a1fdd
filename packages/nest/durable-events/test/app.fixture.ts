import type { ModuleMetadata } from '@nestjs/common';
import type { InboxConfig } from '../../../core/src/index.js';
import { InMemoryInboxRepository, runUntilIdle, TestClock } from '../../../testing/src/index.js';
import { InboxOutboxModule, InboxService, type InboxOutboxModuleOptions } from '../../module/src/index.js';
import { useApps } from '../../module/test/app.fixture.js';

interface Settings extends InboxOutboxModuleOptions {
  readonly config?: InboxConfig;
  readonly autoStart?: boolean;
}

/** Gives a function that boots an app with an inbox in memory, which runs listeners only at `deliver()`. */
export function useEventApps() {
  const boot = useApps();
  return async (metadata: ModuleMetadata, { config, autoStart = false, ...options }: Settings = {}) => {
    const clock = new TestClock();
    const repository = new InMemoryInboxRepository({ clock });
    const logs: string[] = [];
    const record = (line: string) => void logs.push(line);
    const forge = InboxOutboxModule.forRoot({
      ...options,
      inbox: { repository, config: { enableRetry: true, ...config } },
      lifecycle: { autoStart },
    });
    const app = await boot(
      { ...metadata, imports: [...(metadata.imports ?? []), forge] },
      { log() {}, warn: record, error: record },
    );
    const inbox = app.get<InboxService>(InboxService);
    return {
      app,
      inbox,
      repository,
      logs,
      /** Commits a transaction in which `work` has run, without awaiting what it returns. */
      commit: (work: () => unknown) => inbox.withTransaction(() => Promise.resolve(void work())),
      deliver: () => runUntilIdle(inbox),
      retry: () => (clock.advance(3_600_000), runUntilIdle(inbox)),
    };
  };
}
