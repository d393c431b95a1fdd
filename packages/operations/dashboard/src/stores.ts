import { Logger, NotFoundException } from '@nestjs/common';
import { ConfigurationError, type Box, type MessageStore } from '../../../core/src/index.js';
import { show } from '../../../core/src/internal.js';
import type { BoxRegistry } from '../../../nest/module/src/index.js';
import { EventForgeAdmin, type BoxAdmin, type Outage } from '../../admin/src/index.js';
import { readOutage } from '../../admin/src/internal.js';
import type { Settings } from './module-options.js';

/**
 * Keeps an `EventForgeAdmin` for each store that the dashboard shows. An app's boxes may be in several stores, and may
 * be added or removed while it runs.
 */
export class Stores {
  private readonly admins = new Map<MessageStore, EventForgeAdmin>();
  private closed = false;

  constructor(
    private readonly settings: Pick<Settings, 'repository' | 'codecs'>,
    private readonly registry: BoxRegistry | undefined,
  ) {
    if (settings.repository ?? registry) return;
    throw new ConfigurationError(
      'Event Forge: the dashboard has no store to show. Import InboxOutboxModule, or give dashboard.repository.',
    );
  }

  /** The app's own boxes and all others in their stores, outboxes first. */
  async boxes(): Promise<BoxAdmin[]> {
    const own = this.ownBoxes();
    const stores = new Set(this.settings.repository ? [this.settings.repository] : own.values());
    await this.release([...this.admins.keys()].filter((store) => !stores.has(store)));
    const boxes = new Map([...own].map(([name, store]) => [name, this.adminOf(store).box(name)]));
    for (const store of stores) {
      const admin = this.adminOf(store);
      for (const { box } of await admin.boxes()) if (!boxes.has(box)) boxes.set(box, admin.box(box));
    }
    const rank = ({ box }: BoxAdmin): number => Number(box.startsWith('inbox'));
    return [...boxes.values()].sort((a, b) => rank(a) - rank(b) || a.box.localeCompare(b.box));
  }

  async box(name: string): Promise<BoxAdmin> {
    const found = (await this.boxes()).find(({ box }) => box === name);
    if (!found) throw new NotFoundException(`There is no box ${show(name)}.`);
    return found;
  }

  /** The app's own service for a box, if the dashboard shows that one. */
  ownBox(name: string): Box | undefined {
    const { repository } = this.settings;
    return this.registry
      ?.list()
      .find(
        (box) =>
          `${box.kind}:${box.name}` === name &&
          box.enabledStore &&
          (repository ?? box.enabledStore) === box.enabledStore,
      );
  }

  /** The stores that this replica's own boxes cannot reach. It asks no store. */
  outages(): Outage[] {
    const services = this.settings.repository ? [] : (this.registry?.list() ?? []);
    return (
      services
        // Only a claim ends such an outage, so a box that does not poll could hold on to one that is over.
        .flatMap((service) => (service.isPolling() ? service.outages : []))
        .filter(({ subject, endedMsAgo }) => subject === 'store' && endedMsAgo === undefined)
        .map((outage) => ({ ...readOutage(outage, new Date()), destination: null, replicas: [] }))
    );
  }

  close(): Promise<void> {
    this.closed = true;
    return this.release([...this.admins.keys()]);
  }

  private ownBoxes(): Map<string, MessageStore> {
    const services = this.settings.repository ? [] : (this.registry?.list() ?? []);
    return new Map(
      services.flatMap(({ kind, name, enabledStore }) => (enabledStore ? [[`${kind}:${name}`, enabledStore]] : [])),
    );
  }

  private adminOf(repository: MessageStore): EventForgeAdmin {
    if (this.closed) throw new Error('The app is shutting down.');
    const admin =
      this.admins.get(repository) ??
      new EventForgeAdmin({ repository, codecs: this.settings.codecs, logger: new Logger('EventForge') });
    this.admins.set(repository, admin);
    return admin;
  }

  private async release(stores: readonly MessageStore[]): Promise<void> {
    for (const store of stores) {
      const admin = this.admins.get(store);
      this.admins.delete(store);
      await admin?.close();
    }
  }
}
