import { ConfigurationError, InvalidInputError } from '../../../../core/src/index.js';
import { describeError, object, type Reader } from '../../../../core/src/internal.js';
import { RedactedError } from '../redacted-error.js';
import { parseTree, type Tree } from './parse-tree.js';
import { failIn, readText } from './read-text.js';
import { Variables } from './variables.js';

/** For a value that is read later, and only by the commands that need it. */
export const unread: Reader<unknown> = (value) => value;

const readSections = object(
  {
    database: unread,
    http: unread,
    log: unread,
    drainTimeoutMs: unread,
    boxes: unread,
    pipelines: unread,
    info: unread,
    events: unread,
  },
  'The file',
);

type Sections = ReturnType<typeof readSections>;

/** A parsed config file. Each command reads only the parts that it needs, and so needs only their variables. */
export class ConfigFile {
  readonly variables: Variables;
  private readonly tree: Tree;
  private readonly sections: Sections;

  constructor(
    readonly path: string,
    text: string,
    env: NodeJS.ProcessEnv,
  ) {
    this.variables = new Variables(env);
    this.tree = parseTree(text, failIn(path));
    if (this.tree.value === null) failIn(path)(1, 'The file is empty. It needs database, pipelines or both.');
    // Text in place of the whole may be another file, such as one of secrets.
    this.sections = this.check(() => readSections(typeof this.tree.value === 'string' ? '…' : this.tree.value, ''));
  }

  static async load(path: string, env: NodeJS.ProcessEnv): Promise<ConfigFile> {
    return new ConfigFile(path, await readText(path), env);
  }

  read<Value>(section: keyof Sections, reader: Reader<Value>): Value {
    return this.check(() => reader(this.sections[section], section));
  }

  /** A reader that gets its value with the variables put in. */
  filled<Value>(reader: Reader<Value>): Reader<Value> {
    return (value, path) => reader(this.variables.substitute(value, path), path);
  }

  /** Gives a line to the error of a step that reads options. */
  check<Value>(step: () => Value): Value {
    try {
      return step();
    } catch (error) {
      throw this.located(error);
    }
  }

  /** Any error, fit to end a command with: it shows no variable's value. */
  redacted(error: unknown): RedactedError {
    return new RedactedError(this.variables.redactError(describeError(error).message), error);
  }

  /** The error's message must start with a path. A missing option gets the line of its parent. */
  located(error: unknown): unknown {
    if (!(error instanceof InvalidInputError || error instanceof ConfigurationError)) return error;
    // Whatever stands under a misspelt name may be a secret.
    const message = error.message.replace(/ \(found .*\)(?=\. The names allowed)/, '');
    const [path = ''] = [...this.tree.lines.keys()]
      .filter((known) => message.startsWith(known) && /^[ .[:]/.test(message.slice(known.length)))
      .sort((a, b) => b.length - a.length);
    const line = this.tree.lines.get(path) ?? 1;
    return new ConfigurationError(`${this.path}, line ${line}: ${this.variables.redactError(message)}`);
  }
}
