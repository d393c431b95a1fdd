import type { ConsumerContext } from '../../../core/src/index.js';
import { InboxFeed, type DeliveryPort, type FeedLimits } from './inbox-feed.js';
import type { Link } from './link.js';
import type { Subscription } from './reconnecting-consumer.js';

/** A subscription that pulls deliveries over one link, and pushes them into a feed. */
export abstract class LinkedSubscription<Delivery> implements Subscription {
  private feed: InboxFeed<Delivery> | undefined;
  private isDrained = false;

  protected constructor(
    protected readonly link: Link,
    protected readonly inbox: ConsumerContext,
    private readonly limits: FeedLimits,
  ) {}

  get isLive(): boolean {
    return this.feed !== undefined && !this.isOver();
  }

  get ended(): Promise<Error> {
    return this.link.ended;
  }

  async open(): Promise<void> {
    const port = await this.prepare();
    if (this.isOver()) return;
    const feed = new InboxFeed(port, this.inbox, this.limits);
    this.feed = feed;
    const run = async (): Promise<void> => {
      while (!this.isOver()) await this.pull(feed);
    };
    run().catch((error: unknown) => this.link.lose(error));
  }

  async drain(): Promise<void> {
    this.isDrained = true;
    await this.feed?.stop();
  }

  async close(): Promise<void> {
    if (this.feed) await this.leave().catch(() => undefined);
    this.link.lose('the consumer has stopped.');
  }

  protected isOver(): boolean {
    return this.isDrained || this.link.failure !== undefined;
  }

  /** Connects and declares. */
  protected abstract prepare(): Promise<DeliveryPort<Delivery>>;

  /** One turn, which has to wait when there is nothing to do. A failure ends the subscription. */
  protected abstract pull(feed: InboxFeed<Delivery>): Promise<void>;

  /** The last words to the broker, after the drain. */
  protected abstract leave(): Promise<unknown>;
}
