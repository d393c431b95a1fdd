import { setTimeout as sleep } from 'node:timers/promises';
import { Logger } from '@nestjs/common';

/** A pretend mail server, which takes its time and then logs the mail. */
export class Mailer {
  private readonly logger = new Logger(Mailer.name);

  constructor(private readonly delayMs: number) {}

  async send(to: string, text: string, signal: AbortSignal): Promise<void> {
    await sleep(this.delayMs, undefined, { signal });
    this.logger.log(`To ${JSON.stringify(to)}: ${text}`);
  }
}
