import type { ConsumerContext } from '../../../../core/src/index.js';
import {
  Alarm,
  InboxFeed,
  Link,
  ReconnectingConsumer,
  within,
  type Subscription,
} from '../../../../kit/src/internal.js';
import type { Fetch, FetchedRecord, GroupMember } from '../client.js';
import { CLOSE_TIMEOUT_MS } from '../managed-producer.js';
import { readConsumerOptions, type ConsumerSettings, type KafkaConsumerOptions } from './consumer.options.js';
import { readRecord } from './read-record.js';
import { SideTopic } from './side-topic.js';

/** How often to offer a heartbeat during a slow write. kafkajs sends one only when its own interval has passed. */
const HEARTBEAT_CHECK_MS = 200;
const ignore = (): undefined => undefined;

type Feed = InboxFeed<FetchedRecord>;

/** Consumes as one member of the group, until kafkajs gives that member up. */
class GroupSubscription implements Subscription {
  private readonly link = new Link('Kafka', CLOSE_TIMEOUT_MS);
  private readonly feeds = new Set<Feed>();
  private readonly sideTopic: SideTopic;
  private member: GroupMember | undefined;
  private joining: Promise<void> | undefined;
  private hasJoined = false;
  private isDrained = false;

  constructor(
    private readonly settings: ConsumerSettings,
    private readonly inbox: ConsumerContext,
  ) {
    this.sideTopic = new SideTopic(settings);
  }

  get isLive(): boolean {
    return this.hasJoined && !this.isDrained && !this.link.failure;
  }

  get ended(): Promise<Error> {
    return this.link.ended;
  }

  open(): Promise<void> {
    return (this.joining = this.join());
  }

  async drain(): Promise<void> {
    this.isDrained = true;
    await Promise.all([...this.feeds].map((feed) => feed.stop()));
  }

  async close(): Promise<void> {
    this.link.lose('the consumer is closed.');
    // A member that is disconnected while it joins would go on to consume, with no way left to stop it.
    const left = Promise.allSettled([this.joining]).then(() => this.member?.disconnect());
    await Promise.all([within(CLOSE_TIMEOUT_MS, left.catch(ignore), ignore), this.sideTopic.close()]);
  }

  private async join(): Promise<void> {
    const { client, group, topics, consumerConfig, concurrency } = this.settings;
    // kafkajs restarts after some failures only, and its restart can outlive a disconnect.
    const retry = { ...(consumerConfig.retry as object), restartOnFailure: () => Promise.resolve(false) };
    // A disconnect waits for the fetch in progress.
    const config = { maxWaitTimeInMs: 1000, ...consumerConfig, groupId: group, retry };
    const member = (this.member = client.consumer(config));
    member.on('consumer.crash', ({ payload }) => this.link.lose(payload.error));
    await member.connect();
    await member.subscribe({ topics, fromBeginning: true });
    if (this.isDrained) return;
    await member.run({
      eachBatchAutoResolve: false,
      partitionsConsumedConcurrently: concurrency,
      eachBatch: (fetch) => this.store(fetch),
    });
    if (this.link.failure) throw this.link.failure;
    this.hasJoined = true;
  }

  /** kafkajs commits the resolved offsets when this ends, and fetches the rest again. */
  private async store(fetch: Fetch): Promise<void> {
    if (this.isDrained) {
      // Returning at once would fetch the same records again and again until the close.
      await this.link.ended;
      return;
    }
    const alarm = new Alarm();
    const { messages } = fetch.batch;
    const acknowledged = new Set<FetchedRecord>();
    const feed = this.startFeed(fetch, (records) => {
      for (const record of records) acknowledged.add(record);
      alarm.ring();
    });
    this.feeds.add(feed);
    try {
      for (const record of messages) feed.push(record);
      while (acknowledged.size < messages.length && fetch.isRunning() && !this.link.failure) {
        await alarm.sleep(HEARTBEAT_CHECK_MS);
        await fetch.heartbeat();
      }
    } finally {
      // A write that hangs must not keep the member in its group, or its connections open.
      const stopped = feed.stop().then(() => this.feeds.delete(feed));
      while (this.feeds.has(feed) && !this.link.failure) await within(HEARTBEAT_CHECK_MS, stopped, ignore);
      // An offset stands for all before it, so it cannot pass a record that is still waiting to be set aside.
      const gap = messages.findIndex((record) => !acknowledged.has(record));
      const last = gap === -1 ? messages.at(-1) : messages[gap - 1];
      if (last) fetch.resolveOffset(last.offset);
    }
  }

  private startFeed({ batch }: Fetch, acknowledge: (records: readonly FetchedRecord[]) => void): Feed {
    const { settings, inbox } = this;
    return new InboxFeed<FetchedRecord>(
      {
        sizeOf: ({ value }) => value?.length ?? 0,
        read: (record) => readRecord(record, batch, settings.plainJson),
        acknowledge,
        setAside: (record, reason) => this.sideTopic.keep(record, batch, reason),
      },
      inbox,
      settings,
    );
  }
}

/**
 * Feeds an inbox from Kafka topics, each partition in order, and commits an offset only once the inbox has committed
 * every record up to it.
 *
 * @example new KafkaConsumer({ client: kafka, group: 'billing', topics: ['orders'] })
 */
export class KafkaConsumer extends ReconnectingConsumer {
  constructor(options: KafkaConsumerOptions) {
    const settings = readConsumerOptions(options);
    super({
      label: `Kafka group ${JSON.stringify(settings.group)}`,
      timeoutMs: CLOSE_TIMEOUT_MS,
      subscribe: (inbox) => new GroupSubscription(settings, inbox),
    });
  }
}
