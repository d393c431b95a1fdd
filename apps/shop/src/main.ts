import { NestFactory } from '@nestjs/core';
import { startPostgres } from '../../../libs/embedded-postgres/src/index.js';
import { AppModule } from './app.module.js';
import { banner } from './banner.js';
import { listen } from './listen.js';
import { placeSampleOrders } from './sample-orders.js';
import { readSettings, type Settings } from './settings.js';

function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    // Not `once`: under npm one Ctrl-C arrives twice, and the second would cut the drain short.
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => resolve());
  });
}

async function serve(settings: Settings, databaseUrl: string): Promise<void> {
  const app = await NestFactory.create(AppModule.forRoot(settings, databaseUrl), { abortOnError: false });
  try {
    // In place of app.enableShutdownHooks(), which would end the process before the embedded database has stopped.
    const stopping = stopSignal();
    const url = await listen(app, settings.port);
    const samples = settings.sampleOrders ? await placeSampleOrders(app) : undefined;
    console.log(banner(url, settings, samples));
    await stopping;
    console.log('\nDraining…');
  } finally {
    await app.close();
  }
}

async function main(): Promise<void> {
  const settings = readSettings(process.env);
  if (settings.databaseUrl) return serve(settings, settings.databaseUrl);

  const postgres = await startPostgres();
  try {
    await serve(settings, postgres.url);
  } finally {
    await postgres.stop();
  }
}

try {
  await main();
  console.log('The shop has stopped.');
} catch (error) {
  console.error(`The shop cannot run. ${error instanceof Error ? error.message : String(error)}`);
  process.exitCode = 1;
}
