import { InvalidInputError } from '../../../../core/src/index.js';
import { childPath, isRecord, printable, show } from '../../../../core/src/internal.js';

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?/g;
/** Hiding these would garble every log line, and they make poor secrets. */
const HARMLESS = /^(.{0,3}|\d{1,5}|true|false)$/is;

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/** Puts environment variables into parsed values, and remembers them so that they can be kept out of output. */
export class Variables {
  private readonly disguises = new Map<string, string>();
  private readonly quoted = new Map<string, string>();

  constructor(private readonly env: NodeJS.ProcessEnv) {}

  /** A variable's text is never parsed, nor searched for further variables. */
  substitute(value: unknown, path: string): unknown {
    if (typeof value === 'string') return this.fill(value, path);
    if (Array.isArray(value)) return value.map((item, index) => this.substitute(item, `${path}[${index}]`));
    if (!isRecord(value)) return value;
    const entries = Object.entries(value).map(([name, item]) => [name, this.substitute(item, childPath(path, name))]);
    return Object.fromEntries(entries);
  }

  /** Shows `${NAME}` wherever the text has that variable's value. */
  redact(text: string): string {
    const secrets = [...this.disguises.keys()].filter((secret) => text.includes(secret));
    if (secrets.length === 0) return text;
    const escaped = secrets.sort((a, b) => b.length - a.length).map((secret) => secret.replace(/\W/g, '\\$&'));
    return text.replace(new RegExp(escaped.join('|'), 'g'), (secret) => this.disguises.get(secret) ?? '');
  }

  /** The same for an option reader's error, which quotes a value escaped and cut short. */
  redactError(message: string): string {
    const quoted = [...this.quoted].find(([shown]) => message.includes(` is ${shown}`));
    return this.redact(quoted ? message.replace(` is ${quoted[0]}`, () => ` is ${quoted[1]}`) : message);
  }

  private fill(template: string, path: string): string {
    const value = template.replace(REFERENCE, (found, name?: string, fallback?: string) => {
      if (found === '$${') return '${';
      if (name === undefined) {
        throw new InvalidInputError(path, 'has a ${ that starts no ${NAME} or ${NAME:-default}. For text, write $${.');
      }
      const given = Object.hasOwn(this.env, name) ? this.env[name] : undefined;
      if (given) return this.remember(given, `\${${name}}`);
      if (fallback !== undefined) return fallback;
      throw new InvalidInputError(path, `needs the environment variable ${name}, which is unset or empty. Set it.`);
    });
    if (value !== template) this.quoted.set(show(value), show(template));
    return value;
  }

  private remember(secret: string, disguise: string): string {
    // A driver may repeat a URL's password by itself.
    const password = URL.canParse(secret) ? new URL(secret).password : '';
    for (const form of [
      secret,
      secret.trim(),
      printable(secret),
      JSON.stringify(secret).slice(1, -1),
      password,
      decoded(password),
    ]) {
      if (!HARMLESS.test(form)) this.disguises.set(form, disguise);
    }
    return secret;
  }
}
