import type { Type } from '@nestjs/common';
import {
  ConfigurationError,
  type Consumer,
  type InboxOptions,
  type InboxService,
  type OutboxOptions,
  type OutboxService,
} from '../../../core/src/index.js';
import { readCarriers, readOptions } from '../../../core/src/internal.js';
import type { BoxRegistry } from './box-registry.js';
import type { ClassBuilder } from './class-builder.js';
import { withClassesBuilt } from './middleware-classes.js';
import { readModuleOptions } from './module-options.js';
import { destinationOptions } from './outbox-destinations.js';
import type { OutboxExplorer } from './outbox.explorer.js';

export interface Boxes {
  readonly outbox: OutboxService | undefined;
  readonly inbox: InboxService | undefined;
}

/** Wraps a consumer class in a consumer that builds it on first start, when all providers exist. */
function consumerSource(classes: ClassBuilder, given: unknown, path: string): unknown {
  if (typeof given !== 'function') return given;
  let consumer: Consumer | undefined;
  return {
    async start(context): Promise<unknown> {
      consumer ??= await classes.findOrBuild(given as Type<Consumer>, path);
      return consumer.start(context);
    },
    stop: () => consumer?.stop(),
    isConnected: () => consumer?.isConnected?.() ?? true,
    connectionError: () => consumer?.connectionError?.(),
  } satisfies Consumer;
}

function checkWiring(options: ReturnType<typeof readModuleOptions>, name: string): void {
  const refuse = (problem: string): never => {
    throw new ConfigurationError(`Event Forge: ${problem}`);
  };
  if (options.name !== undefined && options.name !== name) {
    refuse(`the factory returned name "${options.name}", but Nest needs it sooner. Give it beside useFactory.`);
  }
  if (!options.outbox && !options.inbox) {
    refuse('the options have neither outbox nor inbox. Add outbox: { repository }, inbox: { repository }, or both.');
  }
  if (!options.outbox && (options.publisher ?? options.destinations ?? options.routes)) {
    refuse('a publisher or route is given, but no outbox. Add outbox: { repository }, or remove it.');
  }
}

/** Creates the outbox and the inbox for one import of `InboxOutboxModule`. */
export async function createBoxes(
  name: string,
  given: unknown,
  classes: ClassBuilder,
  registry: BoxRegistry,
  explorer: OutboxExplorer,
): Promise<Boxes> {
  const options = readOptions(readModuleOptions, given, '');
  checkWiring(options, name);
  const { enabled, schemas, codecs, telemetry, onError, routes, lifecycle } = options;
  const instance = (given: unknown, path: string): unknown =>
    typeof given === 'function' ? classes.build(given as Type, path) : given;
  const context: unknown[] = [];
  for (const [index, carrier] of options.context.entries()) context.push(await instance(carrier, `context[${index}]`));
  readOptions(readCarriers, context, 'context');
  const sharedOptions = async (
    box: { repository: unknown; middleware: unknown },
    kind: 'outbox' | 'inbox',
  ): Promise<{ repository: unknown; [option: string]: unknown }> => ({
    ...box,
    name,
    enabled,
    schemas,
    upcasters: options.upcasters,
    codecs,
    telemetry,
    onError,
    detectDualWrites: options.detectDualWrites,
    drainTimeoutMs: lifecycle.drainTimeoutMs,
    context,
    middleware: withClassesBuilt(box.middleware, `${kind}.middleware`, classes, registry),
    repository: await instance(box.repository, `${kind}.repository`),
  });

  const outbox =
    options.outbox &&
    registry.createOutbox({
      ...(await sharedOptions(options.outbox, 'outbox')),
      ...destinationOptions(options, explorer.publishers(name), { classes, inbox: () => registry.inbox(name) }),
      reservations: await instance(options.outbox.reservations, 'outbox.reservations'),
      routes,
      deferrables: explorer.deferrables(),
    } as OutboxOptions);
  const inbox =
    options.inbox &&
    registry.createInbox({
      ...(await sharedOptions(options.inbox, 'inbox')),
      enhancers: undefined,
      consumers: options.inbox.consumers.map((each, index) =>
        consumerSource(classes, each, `inbox.consumers[${index}]`),
      ),
    } as InboxOptions);

  registry.enhancers.set(name, options.inbox?.enhancers);
  for (const box of [outbox, inbox]) if (box && lifecycle.autoStart) registry.autoStarted.add(box);
  return { outbox, inbox };
}

/**
 * Creates the placeholder that is injected for a box that the options leave out. Nest needs the list of providers
 * before the options factory has run, so both services are always provided. Using the placeholder throws an error that
 * says what is missing.
 */
export function missingBoxPlaceholder(kind: 'outbox' | 'inbox', service: { readonly prototype: object }): object {
  const members = new Set(['events$', 'deadLetters', 'history']);
  return new Proxy(
    {},
    {
      get(target, member): unknown {
        // Only the service's own members throw, because Nest checks every provider for lifecycle hooks and for `then`.
        const isMethod = member in service.prototype && !(member in target);
        if (!isMethod && !members.has(member as string)) return Reflect.get(target, member);
        throw new ConfigurationError(
          `Event Forge: ${String(member)} was used, but this app has no ${kind}. Add ${kind}: { repository } to the ` +
            'InboxOutboxModule options.',
        );
      },
    },
  );
}
