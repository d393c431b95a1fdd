import { DiscoveryService } from '@nestjs/core';
import { Inject, Injectable } from '@nestjs/common';
import { ConfigurationError, type Handler } from '../../../core/src/index.js';
import { DEFAULT_HANDLER_NAME, errorLine } from '../../../core/src/internal.js';
import { BoxRegistry } from './box-registry.js';
import { declarationsOf, type HandlerDeclaration } from './inbox-handler.decorator.js';
import { accessTo, type ProviderAccess, type Wrapper } from './provider-access.js';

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
    const seen = new Set<unknown>();
    for (const wrapper of [...this.discovery.getProviders(), ...this.discovery.getControllers()]) {
      const access = wrapper.isAlias ? undefined : accessTo(wrapper);
      if (!access || seen.has(access.instance)) continue;
      if (access.instance) seen.add(access.instance);
      for (const declaration of declarationsOf(access.prototype)) this.register(wrapper, access, declaration);
    }
    this.explored = true;
  }

  private register(wrapper: Wrapper, access: ProviderAccess, declaration: HandlerDeclaration): void {
    const { eventType, inbox, method, ...options } = declaration;
    const where = `${access.prototype?.constructor.name ?? ''}.${String(method)}`;
    const handler: Handler = async (input, context) => {
      const host = await access.resolve(input);
      return (host[method] as Handler).call(host, input, context);
    };
    try {
      if (access.instance && typeof access.instance[method] !== 'function') {
        throw new ConfigurationError(`There is no method ${String(method)}. Add it, or decorate a method instead.`);
      }
      this.boxes
        .inbox(inbox)
        .registerHandler(eventType, Object.assign(handler, { [DEFAULT_HANDLER_NAME]: where }), options as object);
    } catch (cause) {
      const problem = errorLine(cause).replace(/^Event Forge: /, '');
      throw new ConfigurationError(
        `Event Forge: @InboxHandler on ${where} in ${wrapper.host?.name ?? 'the app'}: ${problem}`,
      );
    }
  }
}
