import { ConfigurationError, InvalidInputError, type Consumer, type Publisher } from '../../../../core/src/index.js';
import { childPath, errorLine, isRecord, matchesPattern } from '../../../../core/src/internal.js';
import type { Pipeline } from '../config/pipelines.js';
import type { Variables } from '../config/variables.js';
import { loadDriver } from '../load-driver.js';
import { compileExpression } from '../steps/expression.js';
import { FIELDS, inputOf, type StepInput } from '../steps/steps.js';
import type { EndpointContext } from './transport.js';

/** The start of a transport's error about its options. It is replaced with the options' path in the file. */
const OPTIONS_PREFIX = /^Event Forge: (?:\w+(?:Publisher|Consumer)|webhooks)(?=[.[ ])/;

async function functionOf({ kind }: Pipeline, source: unknown, path: string): Promise<(input: StepInput) => unknown> {
  const fields = kind === 'outbox' ? FIELDS.outbox : undefined;
  const expression = await compileExpression(source, path, fields);
  return (input) => expression(fields ? inputOf(input, fields) : input) ?? undefined;
}

/**
 * The options in the form that the transport takes: variables are substituted, and expressions compiled to functions.
 */
async function optionsOf(pipeline: Pipeline, variables: Variables): Promise<unknown> {
  const { options, path: root, factory } = pipeline.endpoint;
  const convert = async (value: unknown, path: string, place: string): Promise<unknown> => {
    if (factory.functions?.some((pattern) => matchesPattern(`.${pattern}`, place)))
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

/**
 * Creates a pipeline's publisher or consumer without connecting. Each error starts with an option's path in the file.
 */
export async function createEndpoint(
  pipeline: Pipeline,
  variables: Variables,
  context: Omit<EndpointContext, 'path'>,
): Promise<Publisher | Consumer> {
  const { path, transport, factory } = pipeline.endpoint;
  const options = await optionsOf(pipeline, variables);
  try {
    for (const name of transport.drivers) await loadDriver(name, () => import(name));
    return await factory.create(options as never, { ...context, path });
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    const message = error instanceof ConfigurationError ? error.message : errorLine(error);
    throw new ConfigurationError(
      OPTIONS_PREFIX.test(message)
        ? message.replace(OPTIONS_PREFIX, () => path)
        : `${path}: ${message.replace('Event Forge: ', '')}`,
    );
  }
}
