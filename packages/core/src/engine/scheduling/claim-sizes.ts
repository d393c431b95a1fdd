import type { BoxSettings } from '../../config/box-config.js';

/** The most messages in one claim: `largest` for a recipient whose calls have proved to be quick, else `usual`. */
export interface ClaimSizes {
  readonly usual: number;
  readonly largest: number;
}

/** A `batchSize` that the app has set is never exceeded. */
export const claimSizesOf = ({ batchSize }: Pick<BoxSettings, 'batchSize'>): ClaimSizes => ({
  usual: batchSize ?? 100,
  largest: batchSize ?? 500,
});
