import type { Recipient } from '../scheduling/recipient.js';
import type { Slot } from '../scheduling/slots.js';

/** Gets a slot for a worker that has just freed its last. It gives none if there will not be one soon. */
export type AwaitSlot = (recipient: Recipient) => Slot | Promise<Slot | undefined>;

/**
 * Takes some messages to their recipients, and holds one slot at a time while it does. It begins with a slot, and a
 * permit if one is needed, for the first recipient.
 */
export class Worker {
  /** The first recipient. */
  readonly recipient: Recipient;
  private slot: Slot | undefined;
  private used = false;

  constructor(
    slot: Slot,
    private readonly awaitSlot: AwaitSlot,
  ) {
    this.slot = slot;
    this.recipient = slot.recipient;
  }

  /** Says that the first recipient is being called. A delivery that has no other needs no `prepareCall`. */
  useSlot(): void {
    this.used = true;
  }

  /** Gets ready for a call of this recipient. It gives false if that has no slot or permit to spare for now. */
  prepareCall(recipient: Recipient): true | Promise<boolean> {
    if (this.used || this.slot?.recipient !== recipient) return this.moveTo(recipient);
    this.useSlot();
    return true;
  }

  releaseSlot(): void {
    this.slot?.recipient.slots.release(this.slot, this.used);
    this.slot = undefined;
    this.used = false;
  }

  private async moveTo(recipient: Recipient): Promise<boolean> {
    this.releaseSlot();
    this.slot = await this.awaitSlot(recipient);
    this.used = this.slot !== undefined && (!recipient.rateLimit || (await recipient.rateLimit.take()));
    return this.used;
  }
}
