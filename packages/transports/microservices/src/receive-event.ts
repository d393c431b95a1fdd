import { RpcException } from '@nestjs/microservices';
import {
  DestinationUnavailableError,
  InvalidInputError,
  PermanentError,
  StoreUnavailableError,
  type InboxService,
  type ReceiveResult,
} from '../../../core/src/index.js';
import { readStructuredEvent, UnreadableError } from '../../../kit/src/internal.js';

/**
 * Stores what a `ClientProxyPublisher` sent, and resolves once that has committed. Its `RpcException`s tell a
 * publisher in `send` mode whether to wait for the store or to give the message up.
 *
 * @example @MessagePattern('order.placed') receive(@Payload() event: unknown) { return receiveEvent(this.inbox, event); }
 */
export async function receiveEvent(
  inbox: Pick<InboxService, 'receiveMessage'>,
  event: unknown,
): Promise<ReceiveResult> {
  try {
    return await inbox.receiveMessage(readStructuredEvent(event));
  } catch (error) {
    if (error instanceof StoreUnavailableError) {
      throw new RpcException({ code: DestinationUnavailableError.code, message: 'Its inbox is unavailable.' });
    }
    const isRefused = error instanceof UnreadableError || error instanceof InvalidInputError;
    throw isRefused ? new RpcException({ code: PermanentError.code, message: error.message }) : error;
  }
}
