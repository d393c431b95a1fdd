/** How often a destination must have taken others between one message's failures, before that message is blamed. */
const OVERTAKES_TO_BLAME = 3;
const MAX_REMEMBERED = 1000;

/**
 * Tells a message that makes its receiver hang or crash from an outage, which looks the same. In an outage nothing
 * gets through, so each one counts against a message once at most, however long it lasts.
 */
export class UnansweredTracker {
  private deliveries = 0;
  private readonly messages = new Map<string, { readonly deliveries: number; readonly timesOvertaken: number }>();

  delivered(id: string): void {
    this.deliveries++;
    this.messages.delete(id);
  }

  /** What to throw for a message that got no answer: `outage`, or else an error that uses an attempt. */
  failureOf(id: string, outage: Error): Error {
    const { deliveries, messages } = this;
    const before = messages.get(id) ?? { deliveries, timesOvertaken: 0 };
    const wasOvertaken = deliveries > before.deliveries;
    const timesOvertaken = before.timesOvertaken + Number(wasOvertaken);
    messages.delete(id);
    messages.set(id, { deliveries, timesOvertaken });
    const [oldest = id] = messages.keys();
    if (messages.size > MAX_REMEMBERED) messages.delete(oldest);
    if (!wasOvertaken || timesOvertaken < OVERTAKES_TO_BLAME) return outage;
    return new Error('It keeps getting no answer while other messages are delivered.', { cause: outage });
  }
}
