import type { BoxContext } from '../../engine/context.js';
import { Codecs } from '../../message/codecs.js';
import type { TypeFilter } from '../../store/requests.js';
import { PublishDelivery } from '../publish-delivery.js';
import type { CallTargets } from './call-targets.js';

/** The delivery step of deferred calls. It does not use the outbox's hooks and codecs, which are only for messages. */
export class CallDelivery extends PublishDelivery {
  private readonly callTypes: readonly TypeFilter[];

  constructor(context: BoxContext, targets: CallTargets) {
    super(context, targets, {}, new Codecs(new Map(), context.settings.limits));
    this.callTypes = targets.types();
  }

  override types(): readonly TypeFilter[] {
    return this.callTypes;
  }
}
