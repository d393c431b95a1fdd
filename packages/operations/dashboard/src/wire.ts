// The types of the JSON that the server sends to its page. The two ship together, so this is not a public API.
import type { AuditEntry } from '../../../core/src/index.js';
import type {
  AdminMessage,
  BoxStatus,
  Cause,
  GroupPage,
  HeldKey,
  Outage,
  SearchField,
  Story,
  UnattendedWork,
} from '../../admin/src/index.js';

/** A message with neither payload nor metadata. */
export type MessageSummary = Omit<AdminMessage, 'payload' | 'metadata'> & { readonly box: string };

export interface MessageDetail extends MessageSummary {
  readonly metadata: Readonly<Record<string, string>>;
  readonly payload: { readonly text: string; readonly note?: string } | null;
}

export interface Overview {
  readonly readAt: Date;
  readonly boxes: readonly BoxStatus[];
}

export type CauseSummary = Omit<Cause, 'example'>;

/** The answer of each `GET api/<name>`. */
export interface Reads {
  settings: { readonly readOnly: boolean; readonly masked: boolean; readonly refreshIntervalMs: number };
  overview: Overview;
  causes: { readonly causes: readonly CauseSummary[]; readonly capped: boolean };
  'dead-letters': { readonly messages: readonly MessageSummary[]; readonly next: string | null };
  messages: Omit<GroupPage, 'messages'> & { readonly messages: readonly MessageSummary[] };
  /** Those of some replayed messages that are still in their box. */
  replayed: { readonly messages: readonly MessageSummary[] };
  count: { readonly count: number };
  'held-keys': {
    readonly keys: readonly (Omit<HeldKey, 'head'> & { head: MessageSummary })[];
    readonly capped: boolean;
  };
  unattended: { readonly work: readonly (UnattendedWork & { readonly box: string })[] };
  search: {
    /** In the order of `position`, by which the page also merges the answers of several steps. */
    readonly messages: readonly (MessageSummary & { readonly position: number })[];
    readonly capped: boolean;
    readonly tooMany: boolean;
    /** The boxes whose search has not ended. To go on with one, ask again with its `box` and `after`. */
    readonly rest: readonly { readonly box: string; readonly after: string; readonly fields: readonly SearchField[] }[];
    /** The fields that were not searched, because they are masked. */
    readonly masked: readonly SearchField[];
  };
  message: MessageDetail;
  audit: { readonly entries: readonly AuditEntry[]; readonly next: string | null };
  story: Story;
  'store-outages': { readonly outages: readonly Outage[] };
}

/** The answer of each `POST api/<name>`. Every one takes a `reason`, for the audit log. */
export interface Changes {
  replay: { readonly changed: number };
  resolve: { readonly changed: number };
  'run-now': { readonly changed: number };
  cancel: { readonly changed: number };
  /** Its body is the amendment, as JSON. */
  amend: { readonly changed: number };
  /** Its body is the filter, as JSON, which keeps personal data out of access logs. */
  erase: { readonly changed: number; readonly incomplete?: string };
  /** The count before an erasure. It changes nothing, but is only for those who may erase. */
  erasable: { readonly count: number };
  pause: object;
  resume: object;
}

/** The type of a value after it has been sent as JSON, which turns dates into strings. */
export type Json<Value> = Value extends Date
  ? string
  : Value extends object
    ? { readonly [Name in keyof Value]: Json<Value[Name]> }
    : Value;
