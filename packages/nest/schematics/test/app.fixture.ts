export const MAIN = `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';

async function bootstrap() {
  const app = await NestFactory.create(AppModule);
  await app.listen(3000);
}
void bootstrap();
`;

export const appModule = (metadata = '{\n  imports: [],\n  providers: [],\n}') =>
  `import { Module } from '@nestjs/common';\n\n@Module(${metadata})\nexport class AppModule {}\n`;

/** The files of a new Nest app. */
export const newApp = (manifest: object = {}): Record<string, string> => ({
  'package.json': `${JSON.stringify({ name: 'app', ...manifest }, null, 2)}\n`,
  'nest-cli.json': '{ "sourceRoot": "src" }',
  'src/main.ts': MAIN,
  'src/app.module.ts': appModule(),
});
