import { ConfigurationError, InvalidInputError } from '../../../../core/src/index.js';
import { describeError, object, type Reader } from '../../../../core/src/internal.js';
import { RedactedError } from '../redacted-error.js';
import { parseTree, type Tree } from './parse-tree.js';
import { failIn, readText } from './read-text.js';
import { Variables } from './variables.js';

/** Accepts any value. It is for options that are validated later, by the commands that need them. */
export const unchecked: Reader<unknown> = (value) => value;

const readSections = object(
  {
    database: unchecked,
    http: unchecked,
    log: unchecked,
    drainTimeoutMs: unchecked,
    boxes: unchecked,
    pipelines: unchecked,
    info: unchecked,
    events: unchecked,
  },
  'The file',
);

type Sections = ReturnType<typeof readSections>;

/**
 * A parsed config file. Sections are validated on demand, so a command needs only the environment variables of the
 * sections that it reads.
 */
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
    // A file that parses as one string may be the wrong file, perhaps one of secrets, so the error must not quote it.
    this.sections = this.check(() => readSections(typeof this.tree.value === 'string' ? '…' : this.tree.value, ''));
  }

  static async load(path: string, env: NodeJS.ProcessEnv): Promise<ConfigFile> {
    return new ConfigFile(path, await readText(path), env);
  }

  read<Value>(section: keyof Sections, reader: Reader<Value>): Value {
    return this.check(() => reader(this.sections[section], section));
  }

  /** Wraps a reader so that each `${NAME}` in its value is substituted first. */
  withVariables<Value>(reader: Reader<Value>): Reader<Value> {
    return (value, path) => reader(this.variables.substitute(value, path), path);
  }

  /** Runs a step that reads options, and adds the file's name and the line number to its error. */
  check<Value>(step: () => Value): Value {
    try {
      return step();
    } catch (error) {
      throw this.withLineNumber(error);
    }
  }

  /** Makes any error safe to print, by replacing variables' values in its message with their names. */
  redacted(error: unknown): RedactedError {
    return new RedactedError(this.variables.redactError(describeError(error).message), error);
  }

  /**
   * Adds the file's name and the line number to an error whose message starts with an option's path. A missing option
   * gets the line of its parent. Errors that are not about options are returned unchanged.
   */
  withLineNumber(error: unknown): unknown {
    if (!(error instanceof InvalidInputError || error instanceof ConfigurationError)) return error;
    // The value of a misspelt option may be a secret, so it is removed from the message.
    const message = error.message.replace(/ \(found .*\)(?=\. The names allowed)/, '');
    const [path = ''] = [...this.tree.lines.keys()]
      .filter((known) => message.startsWith(known) && /^[ .[:]/.test(message.slice(known.length)))
      .sort((a, b) => b.length - a.length);
    const line = this.tree.lines.get(path) ?? 1;
    return new ConfigurationError(`${this.path}, line ${line}: ${this.variables.redactError(message)}`);
  }
}
