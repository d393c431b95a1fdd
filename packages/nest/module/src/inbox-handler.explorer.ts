import { DiscoveryService } from '@nestjs/core';
import { Inject, Injectable } from '@nestjs/common';
import { BoxRegistry } from './box-registry.js';
import { declarationsOf } from './inbox-handler.decorator.js';
import { providersOf, registerMethod } from './provider-methods.js';

/** Finds `@InboxHandler` on providers and controllers of every kind and scope, and registers them. */
@Injectable()
export class InboxHandlerExplorer {
  private explored = false;

  constructor(
    @Inject(DiscoveryService) private readonly discovery: DiscoveryService,
    @Inject(BoxRegistry) private readonly boxes: BoxRegistry,
  ) {}

  /** Registers the handlers, once. Nest runs the hooks again for each app that is created from the same modules. */
  explore(): void {
    if (this.explored) return;
    for (const provider of providersOf(this.discovery)) {
      for (const { decorator, eventType, inbox, method, ...options } of declarationsOf(provider.access.prototype)) {
        registerMethod(this.boxes, provider, { decorator, method, inbox, eventType, options });
      }
    }
    this.explored = true;
  }
}
