import { ConfigurationError, InvalidInputError, type Consumer, type Publisher } from '../../../../core/src/index.js';
import { childPath, errorLine, isRecord, matchesPattern } from '../../../../core/src/internal.js';
import type { Pipeline } from '../config/pipelines.js';
import type { Variables } from '../config/variables.js';
import { loadDriver } from '../load-driver.js';
import { compileExpression } from '../steps/expression.js';
import { FIELDS, inputOf, type Subject } from '../steps/steps.js';
import type { MakeContext } from './transport.js';

/** How a transport's errors name its options. */
const ROOT = /^Event Forge: (?:\w+(?:Publisher|Consumer)|webhooks)(?=[.[ ])/;

async function functionOf({ kind }: Pipeline, source: unknown, path: string): Promise<(input: Subject) => unknown> {
  const fields = kind === 'outbox' ? FIELDS.outbox : undefined;
  const expression = await compileExpression(source, path, fields);
  return (input) => expression(fields ? inputOf(input, fields) : input) ?? undefined;
}

/** The options as the transport takes them: with variables put in, and functions for expressions. */
async function optionsOf(pipeline: Pipeline, variables: Variables): Promise<unknown> {
  const { options, path: root, end } = pipeline.endpoint;
  const convert = async (value: unknown, path: string, place: string): Promise<unknown> => {
    if (end.functions?.some((pattern) => matchesPattern(`.${pattern}`, place)))
      return functionOf(pipeline, value, path);
    if (!isRecord(value)) return variables.substitute(value, path);
    const entries: [string, unknown][] = [];
    for (const [name, item] of Object.entries(value)) {
      entries.push([name, await convert(item, childPath(path, name), `${place}.${name.replaceAll('.', '_')}`)]);
    }
    return Object.fromEntries(entries);
  };
  return convert(options, root, '');
}

/** Makes a pipeline's publisher or consumer, and connects to nothing. Each error starts with a path in the file. */
export async function makeEnd(
  pipeline: Pipeline,
  variables: Variables,
  context: Omit<MakeContext, 'path'>,
): Promise<Publisher | Consumer> {
  const { path, transport, end } = pipeline.endpoint;
  const options = await optionsOf(pipeline, variables);
  try {
    for (const name of transport.drivers) await loadDriver(name, () => import(name));
    return await end.make(options as never, { ...context, path });
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    const message = error instanceof ConfigurationError ? error.message : errorLine(error);
    throw new ConfigurationError(
      ROOT.test(message) ? message.replace(ROOT, () => path) : `${path}: ${message.replace('Event Forge: ', '')}`,
    );
  }
}
