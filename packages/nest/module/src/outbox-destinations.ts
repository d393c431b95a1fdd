import type { Type } from '@nestjs/common';
import {
  ConfigurationError,
  InboxPublisher,
  type InboxService,
  type OutboxOptions,
  type Publisher,
} from '../../../core/src/index.js';
import {
  allDestinations,
  DEFAULT_NAME,
  isInboxPublisherClass,
  type KnownDestination,
  type PublisherSource,
} from '../../../core/src/internal.js';
import type { ClassBuilder } from './class-builder.js';
import type { GivenPublisher, readModuleOptions } from './module-options.js';
import type { FoundPublisher } from './outbox.explorer.js';

interface PublisherDependencies {
  readonly classes: ClassBuilder;
  /** Returns the inbox of the same module options. Throws if there is none. */
  readonly inbox: () => InboxService;
}

function publisherSource(
  given: GivenPublisher,
  name: string,
  { classes, inbox }: PublisherDependencies,
): PublisherSource {
  if (typeof given !== 'function') return given;
  const type = given as Type<Publisher>;
  if (isInboxPublisherClass(type)) return () => classes.overrides.find(type) ?? new InboxPublisher(inbox());
  const path = name === DEFAULT_NAME ? 'publisher' : `destinations.${name}`;
  return () => classes.findOrBuild(type, path);
}

/** Combines the publishers from the module's options and from decorators into an outbox's `destinations` option. */
export function destinationOptions(
  options: ReturnType<typeof readModuleOptions>,
  decorated: readonly FoundPublisher[],
  dependencies: PublisherDependencies,
): Pick<OutboxOptions, 'destinations'> {
  const all = new Map<string, KnownDestination<PublisherSource>>();
  for (const [name, { publisher, ...settings }] of allDestinations(options.publisher, options.destinations)) {
    all.set(name, { publisher: publisherSource(publisher, name, dependencies), ...settings });
  }
  for (const { destination: name, className, ...destination } of decorated) {
    if (all.has(name)) {
      throw new ConfigurationError(
        `Event Forge: @OutboxPublisher on ${className}: there is already a destination named "${name}". Give each ` +
          'a name of its own.',
      );
    }
    all.set(name, destination);
  }
  return { destinations: Object.fromEntries(all) };
}
