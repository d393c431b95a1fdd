import { ConfigurationError } from '../../../core/src/index.js';

/**
 * Stands in for a box that the options leave out. Nest needs the list of providers before a factory has said which
 * boxes there are, so this one exists, and says what is missing when it is used.
 */
export function absentBox(kind: 'outbox' | 'inbox', service: { readonly prototype: object }): object {
  const members = new Set(['events$', 'deadLetters', 'history']);
  return new Proxy(
    {},
    {
      get(target, member): unknown {
        // Nest probes every provider for lifecycle hooks and for `then`.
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
