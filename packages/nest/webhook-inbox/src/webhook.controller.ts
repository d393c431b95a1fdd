import {
  Controller,
  HttpCode,
  HttpException,
  Inject,
  Logger,
  Param,
  Post,
  Req,
  VERSION_NEUTRAL,
  type Type,
} from '@nestjs/common';
import { WebhookReceiver, type WebhookRequest } from '../../../transports/webhook/src/index.js';
import { UnparsedOnFastify } from './fastify-body.js';

/**
 * Creates a controller class for one import of the module. Each needs its own, as the path is metadata on the class.
 */
export function webhookController(path: string, decorators: readonly ClassDecorator[]): Type {
  @Controller({ path, version: VERSION_NEUTRAL })
  class WebhookController {
    private readonly logger = new Logger('EventForge');

    constructor(@Inject(WebhookReceiver) private readonly receiver: WebhookReceiver) {}

    @Post(':source')
    @HttpCode(200)
    @UnparsedOnFastify()
    async receive(
      @Param('source') source: string,
      @Req() request: WebhookRequest | { readonly raw: WebhookRequest },
    ): Promise<{ message: string }> {
      const { status, message } = await this.receiver.receive(source, 'pipe' in request ? request : request.raw);
      if (status === 200) return { message };
      // Only a correctly signed request gets these statuses, so a stranger cannot fill the log.
      if (status === 422 || status === 503) this.logger.warn(`A webhook from ${source} got ${status}.`);
      throw new HttpException(message, status);
    }
  }
  for (const decorate of decorators) decorate(WebhookController);
  return WebhookController;
}
