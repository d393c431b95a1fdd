import { afterEach } from '@jest/globals';
import { Module, type INestApplicationContext, type LoggerService, type ModuleMetadata } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InboxService } from '../src/index.js';

/** Gives a function that boots an app; the apps are closed after each test. */
export function useApps() {
  const apps: INestApplicationContext[] = [];
  afterEach(async () => {
    for (const app of apps.splice(0)) await app.close();
  });
  return async (metadata: ModuleMetadata, logger: LoggerService | false = false) => {
    @Module(metadata)
    class AppModule {}
    const app = await NestFactory.createApplicationContext(AppModule, { logger, abortOnError: false });
    apps.push(app);
    return app;
  };
}

export async function handle(app: INestApplicationContext, eventType: string, inbox = app.get(InboxService)) {
  await inbox.receiveMessage({ messageId: crypto.randomUUID(), source: 'test', eventType, payload: { eventType } });
  return inbox.flush();
}
