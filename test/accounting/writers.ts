import { inspect } from 'node:util';
import type { Box, BoxSetup, Draft } from './boxes.js';
import { expiryOf, keyOf, makeInput, type Input } from './plan.js';
import type { Random } from './random.js';

class Rollback extends Error {}

function describeDraft({ input, repeats }: Draft): string {
  const options = Object.entries({ ...input, payload: undefined, repeats }).filter(([, value]) => value !== undefined);
  return inspect(Object.fromEntries(options), { breakLength: Infinity });
}

/** Plays the code that writes to a box, in transactions that commit, roll back or overlap. */
export class Writers {
  /** Every message so far, whatever became of its transaction. */
  readonly drafts = new Map<string, Draft>();
  private readonly committed: Draft[] = [];
  private commitOpenTransaction: (() => Promise<void>) | undefined;

  constructor(
    private readonly box: Box,
    private readonly setup: BoxSetup,
  ) {}

  async write(random: Random, overrides?: Partial<Input>): Promise<void> {
    const drafts = this.makeDrafts(random, overrides);
    if (this.box.hasTransactions && random.chance(0.4)) return this.inTransaction(drafts, random, () => undefined);
    const began = this.setup.journal.tick();
    this.record(drafts, await this.box.write(drafts, undefined, random), began);
  }

  async writeAndRollBack(random: Random): Promise<void> {
    if (!this.box.hasTransactions) return;
    await this.inTransaction(this.makeDrafts(random), random, () => Promise.reject(new Rollback()));
  }

  /** Leaves a transaction open until the next call. With `lockKeys` or a single writer, other writes would wait. */
  async writeAndCommitLater(random: Random): Promise<void> {
    if (this.commitOpenTransaction) return this.finish();
    if (!this.box.hasTransactions || this.setup.plan.config.lockKeys) return;
    if (this.setup.repositories[0]?.capabilities.singleWriter) return;
    const drafts = this.makeDrafts(random).map((draft) => ({ ...draft, repeats: undefined }));
    await new Promise<void>((written, failed) => {
      const waitForCommit = (): Promise<void> =>
        new Promise((commit) => {
          this.commitOpenTransaction = (): Promise<void> => {
            commit();
            return ended;
          };
          written();
        });
      const ended = this.inTransaction(drafts, random, waitForCommit);
      ended.catch(failed);
    });
  }

  /** Commits the transaction that is still open, if there is one. */
  async finish(): Promise<void> {
    const commit = this.commitOpenTransaction;
    this.commitOpenTransaction = undefined;
    await commit?.();
  }

  private makeDrafts(random: Random, overrides?: Partial<Input>): Draft[] {
    const { plan } = this.setup;
    return Array.from({ length: overrides ? 1 : random.pick([1, 1, 2, 3, 4]) }, () => {
      const name = `m${this.drafts.size + 1}`;
      const input = { ...makeInput(name, plan, random), ...overrides };
      const draft = { name, input, repeats: random.maybe(plan.odds.repeat, this.committed)?.name };
      this.drafts.set(name, draft);
      return draft;
    });
  }

  private async inTransaction(drafts: Draft[], random: Random, beforeCommit: () => unknown): Promise<void> {
    const began = this.setup.journal.tick();
    try {
      const stored = await random.pick(this.box.replicas).withTransaction(async (transaction) => {
        const written = await this.box.write(drafts, transaction, random);
        await beforeCommit();
        return written;
      });
      this.record(drafts, stored, began);
    } catch (error) {
      if (!(error instanceof Rollback)) throw error;
      this.record(drafts, [], began);
    }
  }

  private record(drafts: readonly Draft[], stored: readonly boolean[], began: number): void {
    const ended = this.setup.journal.tick();
    for (const [position, draft] of drafts.entries()) {
      const isStored = stored[position] === true;
      if (isStored) this.committed.push(draft);
      this.setup.journal.add({
        type: 'write',
        name: draft.name,
        stored: isStored,
        receivers: this.box.receiversOf(draft),
        key: keyOf(draft.input),
        collapseKey: draft.input.collapseKey,
        expiry: expiryOf(draft.input),
        began,
        ended,
        position,
        details: describeDraft(draft),
      });
    }
  }
}
