import { ForbiddenException } from '@nestjs/common';
import type { FailedAttempt, MessageFilter } from '../../../core/src/index.js';
import { NO_ERROR } from '../../../core/src/internal.js';
import type { AdminMessage, BoxStatus, Cause, Outage, Story } from '../../admin/src/index.js';
import { toJson } from '../../admin/src/internal.js';
import type { Mask } from './module-options.js';
import type { CauseSummary, MessageDetail, MessageSummary } from './wire.js';

const HIDDEN = '(masked)';
const MAX_PAYLOAD_LENGTH = 100_000;

/** Turns a cause into a pattern that matches every error with the same name. */
const byName = (cause: string): string => (cause === NO_ERROR ? cause : `${/^[^:*]*/.exec(cause)?.[0] ?? ''}:*`);

function textOf(payload: unknown): NonNullable<MessageDetail['payload']> {
  if (!ArrayBuffer.isView(payload)) return { text: toJson(payload ?? null, 2) };
  const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.byteLength);
  return { text: bytes.toString('base64'), note: `${bytes.length} bytes, in Base64.` };
}

/** Prepares messages and causes for the browser. All of them pass through here, which removes the masked parts. */
export class Presenter {
  constructor(private readonly mask: Mask) {}

  summary(box: string, { payload, metadata, errors, ...fields }: AdminMessage): MessageSummary {
    return { ...fields, box, errors: errors.map((error) => this.error(error)) };
  }

  detail(box: string, message: AdminMessage): MessageDetail {
    const entries = Object.entries(message.metadata);
    return {
      ...this.summary(box, message),
      metadata: Object.fromEntries(entries.map(([name, value]) => [name, this.mask.metadata ? HIDDEN : value])),
      payload: this.payload(message),
    };
  }

  status(status: BoxStatus): BoxStatus {
    return { ...status, outages: this.outages(status.outages) };
  }

  outages(outages: readonly Outage[]): Outage[] {
    return outages.map(({ error, ...outage }) => ({
      ...outage,
      error: error && this.mask.errors ? { name: error.name, code: error.code, message: HIDDEN } : error,
    }));
  }

  story(story: Story): Story {
    return { ...story, events: story.events.map((one) => ({ ...one, error: one.error && this.error(one.error) })) };
  }

  causes(causes: readonly Cause[]): CauseSummary[] {
    const groups = new Map<string, CauseSummary>();
    for (const { example, ...one } of causes) {
      const cause = this.mask.errors ? byName(one.cause) : one.cause;
      const other = groups.get(cause) ?? { ...one, count: 0 };
      groups.set(cause, {
        cause,
        count: one.count + other.count,
        eventTypes: [...new Set([...one.eventTypes, ...other.eventTypes])].sort(),
        firstAt: one.firstAt < other.firstAt ? one.firstAt : other.firstAt,
        lastAt: one.lastAt > other.lastAt ? one.lastAt : other.lastAt,
      });
    }
    return [...groups.values()].sort((a, b) => b.count - a.count);
  }

  /** Refuses a filter on masked error text, because repeated guesses would reveal that text. */
  checkCause(cause: string | undefined): void {
    if (!this.mask.errors || cause === undefined || cause === byName(cause)) return;
    throw new ForbiddenException('Error text is masked, so a cause can only be an error name.');
  }

  /**
   * Makes a filter's `cause` select exactly the dead letters that `causes` counted under it. As a pattern, it could
   * match others too.
   */
  withExactCause<Filter extends MessageFilter>({ cause, ...filter }: Filter): Omit<Filter, 'cause'> & MessageFilter {
    if (cause === undefined) return filter;
    // A masked cause stands for every error of its name, so it stays a pattern.
    return this.mask.errors && cause !== NO_ERROR ? { ...filter, cause } : { ...filter, exactCause: cause };
  }

  private error(error: FailedAttempt): FailedAttempt {
    const { name, code, handler, attempt, at } = error;
    return this.mask.errors ? { name, code, handler, attempt, at, message: HIDDEN } : error;
  }

  private payload(message: AdminMessage): MessageDetail['payload'] {
    const { payload: mask } = this.mask;
    if (mask === true) return null;
    try {
      const { text, note = '' } = textOf(mask ? mask(message) : message.payload);
      const cut = text.length > MAX_PAYLOAD_LENGTH ? `Only the first ${MAX_PAYLOAD_LENGTH} characters are shown.` : '';
      return { text: text.slice(0, MAX_PAYLOAD_LENGTH), note: `${note} ${cut}`.trim() };
    } catch {
      // The error is not shown, because it may quote the payload.
      return mask ? null : { text: '', note: 'What its codec decodes cannot be shown as JSON.' };
    }
  }
}
