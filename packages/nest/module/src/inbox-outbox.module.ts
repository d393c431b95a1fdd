import { DiscoveryModule, ModuleRef } from '@nestjs/core';
import { Global, Module, type DynamicModule, type Provider } from '@nestjs/common';
import { ConfigurationError, InboxService, OutboxService } from '../../../core/src/index.js';
import {
  BOX_REGISTRY,
  DEFAULT_NAME,
  implementing,
  optional,
  readName,
  readOptions,
} from '../../../core/src/internal.js';
import { BoxRegistry } from './box-registry.js';
import { ClassBuilder } from './class-builder.js';
import { ClassOverrides, recordOverrides } from './class-overrides.js';
import { missingBoxPlaceholder, createBoxes, type Boxes } from './create-boxes.js';
import { EventForgeLifecycleService } from './event-forge-lifecycle.service.js';
import { EventForgeHookOrderModule } from './hook-order.js';
import { InboxHandlerExplorer } from './inbox-handler.explorer.js';
import {
  classesIn,
  readAsyncOptions,
  type InboxOutboxModuleAsyncOptions,
  type InboxOutboxModuleOptions,
  type InboxOutboxOptionsFactory,
} from './module-options.js';
import { OutboxExplorer } from './outbox.explorer.js';
import { getInboxToken, getOutboxToken } from './tokens.js';
import { TransactionHostExplorer } from './transaction-host.explorer.js';

const OPTIONS = Symbol.for('event-forge.module-options');
const BOXES = Symbol.for('event-forge.module-boxes');
const REPLACEMENTS = Symbol.for('event-forge.module-replacements');

const readFactory = implementing<InboxOutboxOptionsFactory>(
  'a provider with a createInboxOutboxOptions() method',
  'createInboxOutboxOptions',
);

/** Holds the providers that exist once in an app, however many times `InboxOutboxModule` is imported. */
@Global()
@Module({
  imports: [DiscoveryModule, EventForgeHookOrderModule],
  providers: [
    BoxRegistry,
    { provide: BOX_REGISTRY, useExisting: BoxRegistry },
    InboxHandlerExplorer,
    OutboxExplorer,
    TransactionHostExplorer,
    EventForgeLifecycleService,
  ],
  exports: [BoxRegistry, OutboxExplorer, EventForgeLifecycleService],
})
class EventForgeSharedModule {}

function optionsProviders({ useFactory, useClass, useExisting, inject }: InboxOutboxModuleAsyncOptions): Provider[] {
  const token = useClass ?? useExisting;
  if ([useFactory, useClass, useExisting].filter(Boolean).length === 1) {
    if (useFactory) return [{ provide: OPTIONS, useFactory, inject }];
    const fromFactory = (factory: unknown): unknown =>
      readOptions(readFactory, factory, useClass ? 'useClass' : 'useExisting').createInboxOutboxOptions();
    if (token) return [...(useClass ? [useClass] : []), { provide: OPTIONS, useFactory: fromFactory, inject: [token] }];
  }
  throw new ConfigurationError('Event Forge: forRootAsync needs exactly one of useFactory, useClass and useExisting.');
}

/** Adds an outbox, an inbox or both to the whole app. */
@Module({})
export class InboxOutboxModule {
  /**
   * Sets the module up with options that are known when it is imported.
   *
   * @example InboxOutboxModule.forRoot({ inbox: { repository: TypeOrmInboxRepository } })
   */
  static forRoot(options: InboxOutboxModuleOptions): DynamicModule {
    const name = readOptions(optional(readName), (options as InboxOutboxModuleOptions | undefined)?.name, 'name');
    return this.forRootAsync({ name, useFactory: () => options });
  }

  /**
   * Sets the module up with options from a factory, which can inject other providers.
   *
   * @example
   * InboxOutboxModule.forRootAsync({
   *   useFactory: () => ({ outbox: { repository: TypeOrmOutboxRepository }, publisher: RabbitMQPublisher }),
   * })
   */
  static forRootAsync(options: InboxOutboxModuleAsyncOptions): DynamicModule {
    const { name = DEFAULT_NAME } = readOptions(readAsyncOptions, options, '');
    recordOverrides();
    const services: Provider[] = [
      {
        provide: getOutboxToken(name),
        useFactory: ({ outbox }: Boxes) => outbox ?? missingBoxPlaceholder('outbox', OutboxService),
        inject: [BOXES],
      },
      {
        provide: getInboxToken(name),
        useFactory: ({ inbox }: Boxes) => inbox ?? missingBoxPlaceholder('inbox', InboxService),
        inject: [BOXES],
      },
    ];
    if (name === DEFAULT_NAME) {
      services.push(
        { provide: OutboxService, useExisting: getOutboxToken() },
        { provide: InboxService, useExisting: getInboxToken() },
      );
    }
    const boxes: Provider = {
      provide: BOXES,
      useFactory: (
        given: unknown,
        moduleRef: ModuleRef,
        overrides: ClassOverrides,
        registry: BoxRegistry,
        explorer: OutboxExplorer,
      ) => createBoxes(name, given, new ClassBuilder(moduleRef, overrides), registry, explorer),
      inject: [OPTIONS, ModuleRef, ClassOverrides, BoxRegistry, OutboxExplorer],
    };
    // This is a separate provider from the boxes, because a replacement may depend on a box.
    const replacements: Provider = {
      provide: REPLACEMENTS,
      useFactory: (given: unknown, overrides: ClassOverrides) => overrides.provideMissing(classesIn(given)),
      inject: [OPTIONS, ClassOverrides],
    };
    return {
      module: InboxOutboxModule,
      global: true,
      imports: [EventForgeSharedModule, ...(options.imports ?? [])],
      providers: [...optionsProviders(options), ClassOverrides, boxes, replacements, ...services],
      exports: services,
    };
  }
}
