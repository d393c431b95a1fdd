import { ConfigurationError } from '../../../core/src/index.js';
import {
  Codecs,
  configFields,
  guardLogger,
  object,
  readOptions,
  RunOnce,
  setupFields,
  type BoxOptions,
  type Finding,
} from '../../../core/src/internal.js';
import { BoxAdmin } from './box-admin.js';
import { describeBox, readBoxName, type BoxInfo } from './box-info.js';
import { examineBoxes } from './doctor.js';
import { openBox, type AdminContext } from './open-box.js';
import { statusOf, type BoxStatus, type StatusOptions } from './status.js';
import { storyOf } from './story.js';
import type { Story } from './story-timeline.js';

/**
 * The options of `EventForgeAdmin`. Any one repository gives access to every box in its store. Without `codecs`,
 * payloads that are not JSON are returned as bytes. `schemas` and `upcasters` check the payload of an amendment.
 */
export type AdminOptions = Pick<BoxOptions, 'repository' | 'codecs' | 'schemas' | 'upcasters' | 'logger'>;

const { repository, codecs, schemas, upcasters, logger } = setupFields;
const readAdminOptions = object({ repository, codecs, schemas, upcasters, logger });

/**
 * Inspects and repairs the outboxes and inboxes of a store. It needs no running app and no publishers.
 *
 * @example await new EventForgeAdmin({ repository }).box('inbox').deadLetters.replay({ eventType: 'order.*' })
 */
export class EventForgeAdmin {
  private readonly context: AdminContext;
  private readonly opening = new RunOnce();
  private readonly openStore: () => Promise<void>;
  private closing: Promise<void> | undefined;

  constructor(options: AdminOptions) {
    const setup = readOptions(readAdminOptions, options, '');
    this.openStore = (): Promise<void> => setup.repository.open(guardLogger(setup.logger, 'admin'));
    this.context = {
      store: setup.repository,
      codecs: new Codecs(setup.codecs, configFields('outbox').limits(undefined, '')),
      checks: setup,
      boxes: (): Promise<BoxInfo[]> => this.boxes(),
    };
  }

  /** Connects, and migrates or verifies the schema as the repository's options say. Other methods call it for you. */
  async open(): Promise<void> {
    if (this.closing) throw new ConfigurationError('This EventForgeAdmin has been closed. Make a new one.');
    await this.opening.run(this.openStore);
  }

  /** Releases this object's use of the repository. Boxes that share the repository keep working. */
  close(): Promise<void> {
    return (this.closing ??= this.opening.succeeded().then((open) => (open ? this.context.store.close() : undefined)));
  }

  /** The boxes that the store knows of, sorted by name, with their settings and replicas. */
  async boxes(): Promise<BoxInfo[]> {
    await this.open();
    return (await this.context.store.boxes()).map(describeBox).sort((a, b) => (a.box < b.box ? -1 : 1));
  }

  /** One box, such as `outbox:billing`. `outbox` and `inbox` stand for the default ones. */
  box(name: string): BoxAdmin {
    return new BoxAdmin(this.context, readBoxName(name, 'box'));
  }

  /** The backlog, lag, throughput and replicas of every box. */
  async status(options?: StatusOptions): Promise<BoxStatus[]> {
    const statuses: BoxStatus[] = [];
    // One box at a time, so that a dashboard uses only one connection of the app's pool.
    for (const info of await this.boxes()) statuses.push(await statusOf(openBox(this.context, info), options));
    return statuses;
  }

  /**
   * A message's attempts and handlers, what caused it and what it caused, in all boxes of the store. `id` is its id in
   * any box, or the one that its sender gave it.
   */
  async story(id: string): Promise<Story> {
    return storyOf(
      (await this.boxes()).map((info) => openBox(this.context, info)),
      id,
    );
  }

  /** Runs the checks of `event-forge doctor`: first on the store and then, unless one of those fails, on every box. */
  async doctor(): Promise<Finding[]> {
    const findings = [...((await this.context.store.diagnose?.()) ?? [])];
    if (findings.some(({ level }) => level === 'fail')) return findings;
    return [...findings, ...(await examineBoxes(this.context))];
  }
}
