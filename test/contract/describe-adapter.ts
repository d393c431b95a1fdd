import { describe, it } from '@jest/globals';
import { describeStoreContract, type StoreContractOptions, type StoreHarness } from 'event-forge/testing';
import { describeModel } from './model/describe-model.js';

const TRANSACTION_TOPICS = ['transactions', 'handler marks', 'replay in a transaction', 'services: transactions'];

/** A library's adapter shares its SQL with the pg repository, so the rest runs only with FULL_CONTRACT=1. */
export function describeAdapter(name: string, harness: () => StoreHarness, lacks?: StoreContractOptions['lacks']) {
  const full = process.env.FULL_CONTRACT === '1';
  describeStoreContract(name, { describe, it }, harness, { only: full ? undefined : TRANSACTION_TOPICS, lacks });
  if (full) describeModel(name, 10, harness);
}
