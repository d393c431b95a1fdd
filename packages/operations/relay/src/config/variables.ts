import { InvalidInputError } from '../../../../core/src/index.js';
import { childPath, isRecord, printable, show } from '../../../../core/src/internal.js';

const REFERENCE = /\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?/g;
/** Values that are not redacted. They are unlikely to be secrets, and redacting them would garble every log line. */
const HARMLESS = /^(.{0,3}|\d{1,5}|true|false)$/is;

function decoded(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

/** The password of a URL. `URL` cannot parse one that lists several hosts with their ports, as MongoDB's do. */
function passwordOf(url: string): string {
  return URL.canParse(url) ? new URL(url).password : (/^[\w+]+:\/\/[^:@]*:([^@]*)@/.exec(url)?.[1] ?? '');
}

/** Substitutes environment variables in parsed values, and remembers their values in order to redact them in output. */
export class Variables {
  private readonly placeholders = new Map<string, string>();
  private readonly quoted = new Map<string, string>();

  constructor(private readonly env: NodeJS.ProcessEnv) {}

  /**
   * Replaces each `${NAME}` in a value. A variable's text is never parsed as YAML or searched for further variables.
   */
  substitute(value: unknown, path: string): unknown {
    if (typeof value === 'string') return this.fill(value, path);
    if (Array.isArray(value)) return value.map((item, index) => this.substitute(item, `${path}[${index}]`));
    if (!isRecord(value)) return value;
    const entries = Object.entries(value).map(([name, item]) => [name, this.substitute(item, childPath(path, name))]);
    return Object.fromEntries(entries);
  }

  /** Replaces each variable's value in the text with its `${NAME}`. */
  redact(text: string): string {
    const secrets = [...this.placeholders.keys()].filter((secret) => text.includes(secret));
    if (secrets.length === 0) return text;
    const escaped = secrets.sort((a, b) => b.length - a.length).map((secret) => secret.replace(/\W/g, '\\$&'));
    return text.replace(new RegExp(escaped.join('|'), 'g'), (secret) => this.placeholders.get(secret) ?? '');
  }

  /** Like `redact`, but also recognises a value that an option reader's error has escaped and truncated. */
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

  private remember(secret: string, placeholder: string): string {
    // A driver's error may quote a URL's password without the rest of the URL.
    const password = passwordOf(secret);
    for (const form of [
      secret,
      secret.trim(),
      printable(secret),
      JSON.stringify(secret).slice(1, -1),
      password,
      decoded(password),
    ]) {
      if (!HARMLESS.test(form)) this.placeholders.set(form, placeholder);
    }
    return secret;
  }
}
