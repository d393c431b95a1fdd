import { isRecord } from '../../../../core/src/internal.js';
import type { Endpoint } from '../config/pipelines.js';

// These functions read a transport's options as written in the file, so no variable's value can reach the document.

const VARIABLE = /\$\{(\w+)(?::-[^}]*)?\}/g;
/** The host is taken from after the last @, so that no part of a password can be mistaken for it. */
const HOST = /^(?:\w+:\/\/)?(?:.*@|(?!.*@))([\w.-]+(?::\d+)?)(?:\/[^@]*)?$/s;

/**
 * An endpoint's AsyncAPI server. The host is a placeholder if it comes from a variable, and also for a webhook, because
 * some services use the host name as the secret.
 */
export function serverOf({ name, transport, options: { url, client } }: Endpoint): object {
  const [given] = [isRecord(client) ? client.brokers : url].flat();
  const isShown = typeof given === 'string' && name !== 'webhook' && !/\$\{[^@]*$/.test(given);
  const host = isShown ? HOST.exec(given)?.[1] : undefined;
  const { protocol } = transport;
  return host
    ? { host, protocol }
    : { host: '{host}', protocol, variables: { host: { description: 'Depends on the deployment.' } } };
}

/**
 * An endpoint's channel address. A variable in it becomes a parameter. It is null if an expression such as `topicFor`
 * chooses it for each message.
 */
export function addressOf({ factory, options }: Endpoint): object {
  const [option = '', fallback] = factory.address ?? [];
  if (options[`${option}For`] !== undefined) return { address: null };
  const [given, another] = [options[option] ?? fallback].flat();
  if (typeof given !== 'string' || another !== undefined || !/^[^{}?#]+$/.test(given.replace(VARIABLE, '$1')))
    return { address: null };
  const names = [...given.matchAll(VARIABLE)].map(([, name]) => [
    name,
    { description: 'An environment variable of the relay.' },
  ]);
  return {
    address: given.replace(VARIABLE, '{$1}'),
    ...(names.length > 0 && { parameters: Object.fromEntries(names) as object }),
  };
}
