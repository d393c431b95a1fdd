import type { ClientSession } from 'mongodb';
import type { Box, Repeat, WriteRequest } from '../../../kit/src/internal.js';
import { PortableStore } from '../../portable/src/internal.js';
import { requireFits } from './documents.js';
import { readMongoDbOptions, type MongoDbOptions } from './options.js';
import { MongoDbStorage, type MongoDbSource } from './storage.js';

/** The store behind every repository that reaches MongoDB. */
export class MongoDbStore extends PortableStore<ClientSession> {
  /** @internal */
  constructor(source: MongoDbSource, options?: MongoDbOptions) {
    super(new MongoDbStorage(source, readMongoDbOptions(options)));
  }

  /** Checks every message's size before anything is written, so that a refusal leaves the transaction usable. */
  override async write(box: Box, request: WriteRequest, session: ClientSession | null): Promise<readonly Repeat[]> {
    for (const { body, metadata } of request.messages) {
      requireFits(body.length + Buffer.byteLength(JSON.stringify(metadata)));
    }
    return super.write(box, request, session);
  }
}
