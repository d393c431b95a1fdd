import { ApplicationConfig, DiscoveryService } from '@nestjs/core';
import { Inject, Injectable, Logger } from '@nestjs/common';
import type { Handler } from '../../../core/src/index.js';
import { BoxRegistry } from './box-registry.js';
import { DecoratedHandler } from './enhancers/decorated-handler.js';
import { NestMetadata } from './enhancers/nest-metadata.js';
import { enhancersOf } from './enhancers/options.js';
import { declarationsOf, type HandlerDeclaration } from './inbox-handler.decorator.js';
import { methodName, providersOf, registerMethod, type FoundProvider } from './provider-methods.js';

/** Finds `@InboxHandler` on providers and controllers of every kind and scope, and registers them. */
@Injectable()
export class InboxHandlerExplorer {
  private readonly logger = new Logger('EventForge');
  private metadata: NestMetadata | undefined;
  private explored = false;

  constructor(
    @Inject(DiscoveryService) private readonly discovery: DiscoveryService,
    @Inject(BoxRegistry) private readonly boxes: BoxRegistry,
    @Inject(ApplicationConfig) private readonly config: ApplicationConfig,
  ) {}

  /** Registers the handlers, once. Nest runs the hooks again for each app that is created from the same modules. */
  explore(): void {
    if (this.explored) return;
    for (const provider of providersOf(this.discovery)) {
      for (const declaration of declarationsOf(provider.access.prototype)) this.register(provider, declaration);
    }
    this.explored = true;
  }

  private register(provider: FoundProvider, declaration: HandlerDeclaration): void {
    const { decorator, declaredOn, method, eventType, inbox, enhancers, ...options } = declaration;
    const warn = (problem: string): void => {
      this.logger.warn(`${decorator} on ${methodName(provider, method)}: ${problem}`);
    };
    const createHandler = (): Handler | undefined => {
      const setup = { metadata: (this.metadata ??= new NestMetadata()), config: this.config };
      const setting = enhancersOf(enhancers, this.boxes.enhancers.get(inbox));
      return new DecoratedHandler(setup, provider, { ...options, declaredOn, method }, warn).createHandler(setting);
    };
    registerMethod(this.boxes, provider, { decorator, method, inbox, eventType, options, createHandler });
  }
}
