import { lookup } from 'node:dns';
import { isIP, type LookupFunction } from 'node:net';
import { PermanentError } from '../../../../core/src/index.js';
import type { AddressRule } from './addresses.js';

function refusal(host: string): PermanentError {
  return new PermanentError(
    `The webhook's host ${host} has an address that is not public. If it is meant to be reached, list that address ` +
      'in allowPrivateAddresses.',
  );
}

/** Node looks up no IP address. `URL` has by now turned odd spellings, such as `0x7f.1`, into the usual one. */
export function checkLiteralHost({ hostname }: URL, allows: AddressRule): void {
  const address = hostname.replace(/^\[|\]$/g, '');
  if (isIP(address) !== 0 && !allows(address)) throw refusal(hostname);
}

/** The socket connects to the very addresses that were checked, so a name has no second chance to resolve otherwise. */
export function guardedLookup(allows: AddressRule): LookupFunction {
  return (hostname, options, done) => {
    lookup(hostname, options, (error, found, family) => {
      if (error) done(error, found, family);
      else if (typeof found === 'string' ? allows(found) : found.every(({ address }) => allows(address))) {
        done(null, found, family);
      } else done(refusal(hostname), []);
    });
  };
}
