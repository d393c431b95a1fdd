// The routes for the audit log, and for amending and erasing.
import { BadRequestException, ForbiddenException, NotFoundException } from '@nestjs/common';
import {
  ConfigurationError,
  IncompleteErasureError,
  InvalidInputError,
  type Amendment,
  type ChangedBy,
  type MessageFilter,
} from '../../../core/src/index.js';
import { decodeJson, errorLine, MAX_NAME_BYTES, object, optional, text } from '../../../core/src/internal.js';
import type { Settings } from './module-options.js';
import { readBox, type Query } from './queries.js';
import { bodyOf, type Request } from './respond.js';
import type { Stores } from './stores.js';
import type { Changes, Reads } from './wire.js';

const PAGE_SIZE = 50;

const name = text(MAX_NAME_BYTES);
const maybe = optional(name);
const readAuditPage = object({ box: name, after: maybe });
const readAmended = object({ box: name, id: name, destination: maybe });
const readErased = object({ id: maybe, key: maybe, aggregateId: maybe, tenant: maybe, metadata: maybe });

async function filterIn(request: Request): Promise<MessageFilter> {
  const { metadata, ...fields } = readErased(await jsonIn(request), 'filter');
  const filter = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined));
  if (metadata === undefined) return filter;
  const [, entry, value] = /^([^=]+)=(.+)$/s.exec(metadata) ?? [];
  if (entry && value) return { ...filter, metadata: { [entry]: value } };
  throw new InvalidInputError('metadata', 'must be a name and a value, such as userId=42.');
}

async function jsonIn(request: Request): Promise<unknown> {
  const body = await bodyOf(request);
  try {
    return decodeJson(body);
  } catch (error) {
    throw new InvalidInputError("The request's body", `cannot be read: ${errorLine(error)}.`);
  }
}

/** The store is not at fault if this process lacks a box's checks, or the store has no audit log. */
function asRefusal(error: unknown): never {
  throw error instanceof ConfigurationError ? new BadRequestException(error.message) : error;
}

export class AuditRoutes {
  private readonly isMasked: boolean;

  constructor(
    private readonly stores: Stores,
    private readonly settings: Pick<Settings, 'mask' | 'readOnly'>,
  ) {
    this.isMasked = Object.values(settings.mask).some(Boolean);
  }

  async list(query: Query): Promise<Reads['audit']> {
    const { box, after } = readAuditPage(query, '');
    const found = await (await this.stores.box(box)).audit.list({ after, limit: PAGE_SIZE + 1 }).catch(asRefusal);
    // A reason is free text, in which an operator may have quoted what the mask hides.
    const entries = found
      .slice(0, PAGE_SIZE)
      .map((entry) => (this.isMasked && entry.reason !== null ? { ...entry, reason: '(masked)' } : entry));
    return { entries, next: found.length > PAGE_SIZE ? (entries.at(-1)?.cursor ?? null) : null };
  }

  async erasable(query: Query, request: Request): Promise<Changes['erasable']> {
    this.requireFullAccess('erase');
    const box = await this.stores.box(readBox(query, '').box);
    return { count: await box.erasable(await filterIn(request)) };
  }

  async erase(query: Query, by: ChangedBy, request: Request): Promise<Changes['erase']> {
    this.requireFullAccess('erase');
    const box = await this.stores.box(readBox(query, '').box);
    try {
      return { changed: await box.erase(await filterIn(request), by) };
    } catch (error) {
      return error instanceof IncompleteErasureError
        ? { changed: error.erased, incomplete: error.message }
        : asRefusal(error);
    }
  }

  async amend(query: Query, by: ChangedBy, request: Request): Promise<Changes['amend']> {
    this.requireFullAccess('amend');
    const { box, ...target } = readAmended(query, '');
    // The app's own box has its schemas, upcasters and codecs.
    const { deadLetters } = this.stores.ownBox(box) ?? (await this.stores.box(box));
    const changed = await deadLetters.amend(target, (await jsonIn(request)) as Amendment, by).catch(asRefusal);
    if (changed === 0) throw new NotFoundException('This message is no longer a dead letter, so it was not amended.');
    return { changed };
  }

  /** Whoever cannot see a message must not replace it, and a count by a filter would let them guess what is hidden. */
  private requireFullAccess(action: string): void {
    if (!this.isMasked && !this.settings.readOnly) return;
    throw new ForbiddenException(
      `This dashboard is ${this.isMasked ? 'masked' : 'read-only'}, so it cannot ${action}.`,
    );
  }
}
