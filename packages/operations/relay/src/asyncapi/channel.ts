import { isRecord } from '../../../../core/src/internal.js';
import type { Endpoint } from '../config/pipelines.js';

// All of this reads the options as they were written, so no variable's value can reach the document.

const VARIABLE = /\$\{(\w+)(?::-[^}]*)?\}/g;
/** The host is what follows the last @, so no part of a password can pass for it. */
const HOST = /^(?:\w+:\/\/)?(?:.*@|(?!.*@))([\w.-]+(?::\d+)?)(?:\/[^@]*)?$/s;

/** A webhook's host is left out too, since some services make it the secret. */
export function serverOf({ name, transport, options: { url, client } }: Endpoint): object {
  const [given] = [isRecord(client) ? client.brokers : url].flat();
  const isShown = typeof given === 'string' && name !== 'webhook' && !/\$\{[^@]*$/.test(given);
  const host = isShown ? HOST.exec(given)?.[1] : undefined;
  const { protocol } = transport;
  return host
    ? { host, protocol }
    : { host: '{host}', protocol, variables: { host: { description: 'Depends on the deployment.' } } };
}

/** A variable in the address becomes a parameter. One that an expression such as `topicFor` picks is unknown. */
export function addressOf({ end, options }: Endpoint): object {
  const [option = '', fallback] = end.address ?? [];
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
