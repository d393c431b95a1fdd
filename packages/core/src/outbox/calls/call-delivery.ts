import type { BoxContext } from '../../engine/context.js';
import { Recipient } from '../../engine/scheduling/recipient.js';
import { Outage } from '../../engine/scheduling/outage.js';
import { Codecs } from '../../message/codecs.js';
import type { StoredMessage } from '../../message/records.js';
import { CALLS_DESTINATION } from '../destinations.js';
import { PublishDelivery } from '../publish-delivery.js';
import type { CallTargets } from './call-targets.js';

/**
 * The delivery step of deferred calls. Each method is a recipient of its own, so that a slow or unavailable one does not
 * hold up the others. It does not use the outbox's hooks, codecs and middleware, which are only for messages.
 */
export class CallDelivery extends PublishDelivery {
  private readonly byType = new Map<string, readonly Recipient[]>();
  private readonly methods: readonly Recipient[];

  constructor(context: BoxContext, targets: CallTargets) {
    const codecs = new Codecs(new Map(), context.settings.limits);
    super(context, { name: CALLS_DESTINATION, publisher: targets, policy: context.settings, hooks: {}, codecs });
    for (const type of targets.types()) {
      const outage = new Outage(context.reporter, { subject: 'destination', name: CALLS_DESTINATION });
      this.byType.set(type.pattern, [new Recipient({ ...this.setup, types: [type], outage })]);
    }
    this.methods = [...this.byType.values()].flat();
  }

  override recipients(): readonly Recipient[] {
    return this.methods;
  }

  protected override recipientsFor({ eventType }: StoredMessage): readonly Recipient[] {
    // A name with a `*` in it selects other types too. The publisher makes dead letters of those.
    return this.byType.get(eventType) ?? this.methods.slice(0, 1);
  }
}
