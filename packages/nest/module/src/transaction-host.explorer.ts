import { Inject, Injectable, Logger } from '@nestjs/common';
import { DiscoveryService } from '@nestjs/core';
import type { MessageStore } from '../../../core/src/index.js';
import { addTransactionHost, removeTransactionHost, type TransactionHost } from '../../../core/src/internal.js';
import {
  adoptClsHost,
  isClsConnectionToken,
  isClsHostClass,
  isClsPluginToken,
  isFakeOf,
  servesScope,
  type ClsTransactionHost,
} from './cls-host.js';

interface Box {
  readonly kind: 'outbox' | 'inbox';
  readonly name: string;
}

interface FoundHost {
  readonly host: ClsTransactionHost;
  /** What the host's adapter was given, such as a Mongoose connection. */
  readonly connection: unknown;
}

/** Finds the app's `@nestjs-cls/transactional` hosts, and registers each for the stores that use its connection. */
@Injectable()
export class TransactionHostExplorer {
  private readonly logger = new Logger('EventForge');
  private readonly waiting: [Box, MessageStore][] = [];
  private readonly faked: [scope: object, host: TransactionHost][] = [];
  private hosts: FoundHost[] | undefined;

  constructor(@Inject(DiscoveryService) private readonly discovery: DiscoveryService) {}

  /** Finds the hosts, and connects the boxes that were created earlier. Call it only once all providers exist. */
  explore(): void {
    this.hosts ??= this.findHosts();
    for (const [box, store] of this.waiting.splice(0)) this.connect(box, store);
  }

  connect(box: Box, store: MessageStore): void {
    const { hosts } = this;
    if (!hosts) {
      this.waiting.push([box, store]);
      return;
    }
    const scope = store.transactionScope;
    const own = hosts.filter(({ host, connection }) => servesScope(host, connection, scope));
    for (const { host, connection } of own) {
      const adopted = adoptClsHost(host);
      addTransactionHost(scope, adopted);
      if (isFakeOf(connection, scope)) this.faked.push([scope, adopted]);
    }
    if (own.length > 0 || hosts.length === 0 || box.kind === 'outbox') return;
    this.logger.warn(
      `No @nestjs-cls/transactional adapter has the connection of inbox ${JSON.stringify(box.name)}, so ` +
        "@Transactional() commits apart from its handlers' transactions, and a retry may repeat its writes. " +
        'Give the adapter and the repository the same instance.',
    );
  }

  /** Call it once the boxes are closed. In-memory repositories share one scope, which the next test's app uses too. */
  disconnectFakes(): void {
    for (const [scope, host] of this.faked.splice(0)) removeTransactionHost(scope, host);
  }

  /**
   * Recognises the hosts by their methods. It also counts the plugins by their options token, and warns if there are
   * more plugins than hosts, so that a missed host is noticed.
   */
  private findHosts(): FoundHost[] {
    const providers = this.discovery.getProviders();
    const hosts = providers.filter(({ metatype }) => isClsHostClass(metatype));
    if (providers.filter(({ token }) => isClsPluginToken(token)).length > hosts.length) {
      this.logger.warn(
        'The TransactionHost of a ClsPluginTransactional was not recognised, so its @Transactional() commits apart ' +
          "from handlers' transactions, and a retry may repeat its writes. Use version 3 of " +
          '@nestjs-cls/transactional, and do not override that provider.',
      );
    }
    const connections = providers.filter(({ token }) => isClsConnectionToken(token));
    return hosts.map(({ instance, host: module }) => ({
      host: instance as ClsTransactionHost,
      connection: connections.find(({ host }) => host === module)?.instance as unknown,
    }));
  }
}
