import { createHash } from 'node:crypto';

/** Choices that depend on nothing but the seed. */
export class Random {
  private draws = 0;

  constructor(private readonly seed: string) {}

  /** Choices of their own for one subject, which stay the same however the timing of a run varies. */
  about(subject: string): Random {
    return new Random(`${this.seed}/${subject}`);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  /** Both ends are included. */
  integer(lowest: number, highest: number): number {
    return lowest + Math.floor(this.fraction() * (highest - lowest + 1));
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.integer(0, items.length - 1)] as Item;
  }

  /** One of the items, or with the remaining probability nothing. */
  maybe<Item>(probability: number, items: readonly Item[]): Item | undefined {
    return this.chance(probability) ? this.pick(items) : undefined;
  }

  private fraction(): number {
    return createHash('sha256').update(`${this.seed}#${this.draws++}`).digest().readUInt32BE() / 2 ** 32;
  }
}
