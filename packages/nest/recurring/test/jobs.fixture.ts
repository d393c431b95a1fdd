import { Injectable, type Provider } from '@nestjs/common';
import { InboxOutboxModule, InboxService } from 'event-forge';
import type { HandlerContext, InboxConfig, InboxOutboxModuleOptions, MessageStore } from 'event-forge';
import { Recurring, type RecurringOptions, type Tick } from 'event-forge/recurring';
import { InMemoryInboxRepository, runUntilIdle, TestClock } from 'event-forge/testing';
import { useApps } from '../../module/test/app.fixture.js';

export interface ReplicaOptions extends Partial<RecurringOptions> {
  run?: (tick: Tick, context: HandlerContext) => unknown;
  config?: InboxConfig;
  module?: InboxOutboxModuleOptions;
  providers?: Provider[];
}

/** Gives a function that boots a replica with one job, which is hourly by default. It does not poll by default. */
export function useReplicas() {
  const boot = useApps();
  return async (repository: MessageStore, { run, config, module, providers = [], ...options }: ReplicaOptions) => {
    @Injectable()
    class Jobs {
      @Recurring({ name: 'report', cron: '0 * * * *', ...options })
      async report(tick: Tick, context: HandlerContext) {
        await run?.(tick, context);
      }
    }
    const logged: string[] = [];
    const log = (line: string) => void logged.push(line);
    const inbox = { repository, config: { enableRetry: true, ...config } };
    const imports = [InboxOutboxModule.forRoot({ inbox, lifecycle: { autoStart: false }, ...module })];
    const app = await boot({ imports, providers: [Jobs, ...providers] }, { log() {}, warn: log, error: log });
    return { app, inbox: app.get(InboxService), logged };
  };
}

const utc = (time: string) => Date.parse(`${time}Z`);

/** Gives a function that makes a store on a test clock. Times are in UTC, and `ran` has those of the finished ticks. */
export function useWorlds() {
  const start = useReplicas();
  return (from = '2030-01-01T00:10') => {
    const clock = new TestClock(utc(from));
    const repository = new InMemoryInboxRepository({ clock });
    const ran: string[] = [];
    return {
      clock,
      repository,
      ran,
      hours: () => ran.map((time) => time.slice(11)),
      replica: (options: ReplicaOptions = {}) =>
        start(repository, {
          ...options,
          async run(tick, context) {
            await options.run?.(tick, context);
            ran.push(tick.scheduledAt.toISOString().slice(0, 16));
          },
        }),
      /** Moves the clock to a time, which may be one of the first day, and lets the replicas work side by side. */
      at: async (time: string, ...replicas: { inbox: InboxService }[]) => {
        clock.advance(utc(time.includes('T') ? time : `${from.slice(0, 10)}T${time}`) - clock.now());
        await Promise.all(replicas.map(({ inbox }) => runUntilIdle(inbox)));
      },
    };
  };
}
