import type { BoxSettings } from '../config/box-config.js';
import type { ContextCapture } from '../context/capture.js';
import type { ContextRestorer } from '../context/restore.js';
import type { SameContext } from '../context/same-context.js';
import type { DualWriteDetector } from '../dual-writes/detector.js';
import type { MessageStore } from '../store/message-store.js';
import type { Box } from '../store/requests.js';
import type { Instrumentation } from '../telemetry/instrumentation.js';
import type { PayloadRules } from '../telemetry/replica-report.js';
import type { Reporter } from '../telemetry/reporter.js';
import type { MiddlewareChain } from './running/middleware.js';

/** What all the parts of one outbox or inbox work with. */
export interface BoxContext {
  readonly store: MessageStore;
  readonly box: Box;
  readonly settings: BoxSettings;
  readonly reporter: Reporter;
  /** How long a new entry of the audit log is kept. Absent if the default applies. */
  readonly auditSeconds?: number;
  /** What heartbeats record about the checks of a payload. Absent in a box that has only the default ones. */
  readonly payloadRules?: PayloadRules;
  /** Absent in a box without telemetry. */
  instrumentation?: Instrumentation;
  /** Absent in a box that has neither context carriers nor `trustContext`. */
  readonly capture?: ContextCapture;
  /** Absent in a box without context carriers. */
  readonly restorer?: ContextRestorer;
  /** Absent in a box that has none. */
  readonly middleware?: MiddlewareChain;
  /** Absent in a box that has neither carriers nor middleware, where any messages may share a batch. */
  readonly sameContext?: SameContext;
  /** Absent unless `detectDualWrites` is on. */
  readonly dualWrites?: DualWriteDetector;
  /** Set by the testing kit's `rerunHandlers`. */
  rerunsHandlers?: boolean;
  /** Set once this replica has written or claimed a message with an expiry. Every sweep then looks for expired ones. */
  usesExpiry?: true;
  /** Resolves once the store is open; rejects if the box is disabled. */
  ready(): Promise<void>;
  /** Says that there may be work, here and in other replicas. */
  announce: () => void;
  /** How often to look for failed messages that are due; null while they are left waiting. */
  retryIntervalMs(): number | null;
}

/** What searches and changes need of a box. The admin API provides it without running an outbox or an inbox. */
export type StoreAccess = Pick<BoxContext, 'store' | 'box' | 'ready' | 'announce' | 'auditSeconds'>;
