import { describeError, type ErrorDetails } from '../support/describe-error.js';

const MAX_LENGTH = 300;

const REDACTIONS: readonly (readonly [RegExp, string])[] = [
  // A password that is not percent-encoded can hold any character, so this reaches to the last `@`.
  [/:\/\/[^\s:/]*:.*@/g, '://'],
  // A URL's path and query can be secrets too, as those of webhooks often are.
  [/:\/\/(?:[^\s/]*@)?((?:\[[\da-f:]*\]|[\w.-]*)(?::\d+\b)?)\S*?(?=[.,;:)"']*(?:\s|$))/gi, '://$1'],
  [/\{\s*["'\w].*\}|\{\s*".*/g, '{…}'],
  [/\b(Bearer|Basic) [\w+/=.~-]{8,}/g, '$1 ***'],
  [
    /((?:password|passwd|pwd|secret|token|api[_-]?key|signature)["']?\s*(?:=|:(?! )|: (?=["'])))\s*(?:"[^"]*"|'[^']*'|\S+)/gi,
    '$1***',
  ],
];

/**
 * Describes the error behind an outage, for everyone who may see a box's status. It is one short line, with no stack.
 * URLs are cut down to their host, and credentials and quoted objects, which may be payloads, are left out.
 */
export function outageReason(error: unknown): ErrorDetails {
  const { name, code, message } = describeError(error);
  const line = REDACTIONS.reduce((text, [secret, shown]) => text.replace(secret, shown), message.replace(/\s+/g, ' '));
  const cut = line.length > MAX_LENGTH ? `${line.slice(0, MAX_LENGTH).replace(/\p{Cs}$/u, '')}…` : line;
  return { name, message: cut, ...(code !== undefined && { code }) };
}
