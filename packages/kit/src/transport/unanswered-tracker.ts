/** A message is blamed once this many of its failures have each come after a delivery of some other message. */
const OVERTAKES_TO_BLAME = 3;
const MAX_REMEMBERED = 1000;

/**
 * Distinguishes a message that makes its receiver hang or crash from an outage. Both get no answer, but in an outage no
 * other message is delivered either. So an outage counts against a message at most once, however long it lasts.
 */
export class UnansweredTracker {
  private deliveries = 0;
  private readonly messages = new Map<string, { readonly deliveries: number; readonly timesOvertaken: number }>();

  delivered(id: string): void {
    this.deliveries++;
    this.messages.delete(id);
  }

  /**
   * The error to throw for a message that got no answer: `outage`, or a plain error, which uses an attempt, if the
   * message is to blame.
   */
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
