import {
  InvalidInputError,
  type Consumer,
  type ConsumerContext,
  type InboxMessageInput,
  type ReceiveResult,
} from '../../../../core/src/index.js';
import type { WebhookReceiverOptions } from '../../../../transports/webhook/src/index.js';
import { readHost, readPort } from '../config/daemon.js';
import type { EndpointContext } from './transport.js';

type Options = WebhookReceiverOptions & { readonly host?: unknown; readonly port?: unknown };

/** Creates a consumer that serves `POST /webhooks/<source>` for as long as its inbox runs. */
export async function createWebhookConsumer(
  { host, port, ...options }: Options,
  context: EndpointContext,
): Promise<Consumer> {
  const { WebhookReceiver } = await import('../../../../transports/webhook/src/index.js');
  let inbox: ConsumerContext | undefined;

  async function receiveMessage(message: InboxMessageInput): Promise<ReceiveResult> {
    const [result] = (await inbox?.receive([message])) ?? [];
    if (!result) throw new Error('The inbox gave no result.');
    if ('refused' in result) throw new InvalidInputError('The message', `was refused. ${result.refused.message}`);
    return result;
  }

  const receiver = new WebhookReceiver({ receiveMessage }, options);
  const address = [readHost(host, `${context.path}.host`), readPort(port, `${context.path}.port`)] as const;
  const routes = Object.keys(options.sources).map((name) => ({
    name,
    route: context.route(...address, `/webhooks/${name}`),
  }));
  return {
    async start(started): Promise<void> {
      inbox = started;
      for (const { name, route } of routes) {
        await route.open(['POST'], started.logger, async (request) => {
          const { status, message } = await receiver.receive(name, request);
          if (status === 422) started.logger.warn(`A webhook from ${name} was answered with 422, and not stored.`);
          return { status, body: { message } };
        });
      }
    },
    stop: () => Promise.all(routes.map(({ route }) => route.close())),
  };
}
