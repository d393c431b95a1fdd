import type { BoxContext } from '../../engine/context.js';
import { inboxView } from '../../message/views.js';
import { HandlerDelivery } from '../handler-delivery.js';
import type { HandlerRegistry } from '../handler-registry.js';

/** Delivers ticks to recurring jobs. A tick has no content, so no codec or schema applies to it. */
export class TickDelivery extends HandlerDelivery {
  /** Otherwise one tick that fails for good would stop its job. */
  readonly deadLettersHoldKey = false;

  constructor(context: BoxContext, jobs: HandlerRegistry) {
    super(context, jobs, (stored) => inboxView(stored, {}));
  }
}
