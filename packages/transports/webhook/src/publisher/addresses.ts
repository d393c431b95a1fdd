import { lookup } from 'node:dns';
import { BlockList, isIP, type LookupFunction } from 'node:net';
import { PermanentError } from '../../../../core/src/index.js';
import { boolean, list, refuse, type Reader } from '../../../../kit/src/internal.js';

/** Whether a connection may be made to this IP address. */
export type AddressRule = (address: string) => boolean;

type Range = readonly [address: string, bits: number];

const NOT_PUBLIC_V4: readonly Range[] = [
  ['0.0.0.0', 8],
  ['10.0.0.0', 8],
  ['100.64.0.0', 10],
  ['127.0.0.0', 8],
  ['168.63.129.16', 32], // Azure's host services, which have a public number.
  ['169.254.0.0', 16],
  ['172.16.0.0', 12],
  ['192.0.0.0', 24],
  ['192.0.2.0', 24],
  ['192.88.99.0', 24],
  ['192.168.0.0', 16],
  ['198.18.0.0', 15],
  ['198.51.100.0', 24],
  ['203.0.113.0', 24],
  ['224.0.0.0', 3],
];

/** The prefix through which an IPv6-only network reaches IPv4 addresses. */
const NAT64 = '64:ff9b::';

/**
 * The IPv6 ranges that can be public. Anything else is loopback, local, multicast, unassigned, or another way to write
 * an IPv4 address.
 */
const GLOBAL_V6: readonly Range[] = [
  ['2000::', 3],
  [NAT64, 96],
];

const NOT_PUBLIC_V6: readonly Range[] = [
  ['2001::', 23], // Includes Teredo, which like 6to4 below tunnels to any IPv4 address.
  ['2001:db8::', 32],
  ['2002::', 16],
  ['3fff::', 20],
  ...NOT_PUBLIC_V4.map(([address, bits]): Range => [NAT64 + address, 96 + bits]),
];

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 6 ? 'ipv6' : 'ipv4');

function inRanges(ranges: readonly Range[]): AddressRule {
  const blocks = new BlockList();
  for (const [address, bits] of ranges) blocks.addSubnet(address, bits, familyOf(address));
  return (address) => blocks.check(address, familyOf(address));
}

function publicOrListed(allowed: readonly Range[]): AddressRule {
  const [isAllowed, isSpecialV4] = [inRanges(allowed), inRanges(NOT_PUBLIC_V4)];
  const [isGlobalV6, isSpecialV6] = [inRanges(GLOBAL_V6), inRanges(NOT_PUBLIC_V6)];
  return (address) => {
    if (isIP(address) === 0) return false;
    const isPublic = isIP(address) === 4 ? !isSpecialV4(address) : isGlobalV6(address) && !isSpecialV6(address);
    return isPublic || isAllowed(address);
  };
}

const readRange: Reader<Range> = (value, path) => {
  const [, address = '', bits] = /^([\da-f:.]+)(?:\/(\d{1,3}))?$/i.exec(typeof value === 'string' ? value : '') ?? [];
  const maxBits = isIP(address) === 6 ? 128 : 32;
  if (isIP(address) !== 0 && Number(bits ?? maxBits) <= maxBits) return [address, Number(bits ?? maxBits)];
  return refuse(path, value, "an IP address or a range, such as '10.20.0.0/16'");
};

/** Reads `allowPrivateAddresses`. */
export const readAddressRule: Reader<AddressRule> = (value, path) => {
  if (Array.isArray(value)) return publicOrListed(list(readRange)(value, path));
  return value !== undefined && boolean(value, path) ? (): boolean => true : publicOrListed([]);
};

function refusal(host: string): PermanentError {
  return new PermanentError(
    `The webhook's host ${host} has an address that is not public. If it is meant to be reached, list that address ` +
      'in allowPrivateAddresses.',
  );
}

/**
 * Checks a host that is an IP address, for which Node does not call the lookup function. `URL` has already normalized
 * unusual spellings, such as `0x7f.1`.
 */
export function checkLiteralHost({ hostname }: URL, allows: AddressRule): void {
  const address = hostname.replace(/^\[|\]$/g, '');
  if (isIP(address) !== 0 && !allows(address)) throw refusal(hostname);
}

/**
 * A DNS lookup that fails if the name has any address that is not allowed. The socket connects to the addresses that
 * were checked, so the name cannot resolve to something else in between.
 */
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
