import { describe, expect, test } from '@jest/globals';
import { checkLiteralHost, readAddressRule } from './addresses.js';

// These only classify text. Nothing here opens a socket or resolves a name.
const words = (text: string) => text.trim().split(/\s+/);
const byDefault = readAddressRule(undefined, 'allow');

describe('the address rule', () => {
  test('refuses every address that is not public, however it is wrapped', () => {
    const addresses = words(`
      0.0.0.0 0.1.2.3 10.0.0.1 10.255.255.255 100.64.0.0 100.127.255.255 127.0.0.1 127.255.0.1 168.63.129.16
      169.254.169.254 172.16.0.0 172.31.255.255 192.0.0.192 192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255
      :: ::1 ::127.0.0.1 ::ffff:10.0.0.1 ::ffff:7f00:1 0:0:0:0:0:FFFF:a9fe:a9fe ::ffff:0:a00:1 64:ff9b::a00:1
      64:ff9b:1::1 2001::1 2001:db8::1 2002:7f00:1:: fc00::1 fd00:ec2::254 fe80::1 fe80::1%eth0 fec0::1 ff02::1 nonsense`);
    expect(addresses.filter(byDefault)).toEqual([]);
  });

  test('lets public addresses pass, up to the edges of the private ranges', () => {
    const addresses = words(`
      1.0.0.0 9.255.255.255 11.0.0.0 100.63.255.255 100.128.0.0 128.0.0.0 172.15.255.255 172.32.0.0 192.169.0.0
      223.255.255.255 2001:200::1 2a00::1 64:ff9b::b00:1`);
    expect(addresses.filter(byDefault)).toEqual(addresses);
  });

  test('sees through odd spellings in a URL', () => {
    for (const host of words(
      '0 012.0.0.1 0xa9fea9fe 167772161 10.1 10.0.0.1. １０。０。０。１ [::1] [::ffff:10.0.0.1] a@10.0.0.1',
    )) {
      expect(() => {
        checkLiteralHost(new URL(`http://${host}/`), byDefault);
      }).toThrow(/not public/);
    }
  });

  test('a list allows just what it names, and true allows all', () => {
    const allows = readAddressRule(['10.20.0.0/16', 'fd00::1'], 'allow');
    expect(words('10.20.3.4 10.21.0.0 fd00::1 fd00::2 11.0.0.0').map(allows)).toEqual([true, false, true, false, true]);
    expect(['true', 'false'].map((flag) => readAddressRule(flag, 'allow')('10.0.0.1'))).toEqual([true, false]);
    for (const range of ['10.0.0.0/33', 'intranet', '10.0.0.0/']) {
      expect(() => readAddressRule([range], 'allow')).toThrow(/allow\[0\] .* an IP address or a range/);
    }
  });
});
