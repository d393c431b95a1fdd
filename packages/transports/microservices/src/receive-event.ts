import { RpcException } from '@nestjs/microservices';
import {
  DestinationUnavailableError,
  InvalidInputError,
  PermanentError,
  StoreUnavailableError,
  type CloudEventReaders,
  type InboxService,
  type ReceiveResult,
} from '../../../core/src/index.js';
import {
  applyCloudEventReaders,
  readCloudEventReaders,
  readOptions,
  readParsedCloudEvent,
  UnreadableError,
} from '../../../kit/src/internal.js';

/**
 * Stores an event from a `ClientProxyPublisher` in an inbox, and resolves once it is committed. It throws an
 * `RpcException` if the inbox is unavailable or refuses the event. That tells a publisher in `send` mode whether to
 * wait and try again, or to make the message a dead letter. `readers` can replace its tenant and priority.
 *
 * @example
 * \@MessagePattern('order.placed')
 * receive(@Payload() event: unknown) { return receiveEvent(this.inbox, event); }
 */
export async function receiveEvent(
  inbox: Pick<InboxService, 'receiveMessage'>,
  event: unknown,
  readers?: CloudEventReaders,
): Promise<ReceiveResult> {
  const checked = readOptions(readCloudEventReaders, readers, "receiveEvent's readers");
  try {
    return await inbox.receiveMessage(applyCloudEventReaders(readParsedCloudEvent(event), checked));
  } catch (error) {
    if (error instanceof StoreUnavailableError) {
      throw new RpcException({ code: DestinationUnavailableError.code, message: 'Its inbox is unavailable.' });
    }
    const isRefused = error instanceof UnreadableError || error instanceof InvalidInputError;
    throw isRefused ? new RpcException({ code: PermanentError.code, message: error.message }) : error;
  }
}
