// What stores, ORMs and transports build on, including the parts of core that they need. Users cannot import it, so it
// may change at any time.
export {
  addTransactionHost,
  Alarm,
  AsyncVariable,
  attachStoredPayload,
  boolean,
  BYTES_CONTENT_TYPE,
  callable,
  childPath,
  configFields,
  decodeJson,
  decodePayload,
  DEFAULT_SOURCE,
  defaultLogger,
  describeError,
  dictionary,
  disown,
  encodeJson,
  ERROR_HISTORY_LENGTH,
  errorLine,
  EXPIRIES_TO_SUSPECT,
  guardLogger,
  implementing,
  inCleanContext,
  integer,
  isLargeWrite,
  isRecord,
  JSON_CONTENT_TYPE,
  list,
  MAX_NAME_BYTES,
  MAX_TIMER_MS,
  nullable,
  number,
  object,
  oneOf,
  oneOrMore,
  Opening,
  optional,
  partsOf,
  passOn,
  readDestinationName,
  readInterval,
  readName,
  readOptions,
  readSource,
  refuse,
  routeUnavailable,
  runToEnd,
  section,
  sharedBy,
  show,
  text,
  within,
  writeUnlessKnown,
  type Box,
  type Capabilities,
  type Change,
  type ChangeResult,
  type ClaimRequest,
  type ClaimResult,
  type Finding,
  type FoundMessage,
  type HeldKeysRequest,
  type HeldKeysResult,
  type MarkRequest,
  type MessageFields,
  type NewMessage,
  type Page,
  type Queue,
  type QueueStats,
  type Reader,
  type Repeat,
  type ScanRequest,
  type ScanResult,
  type Settlement,
  type StoredBox,
  type StoredMessage,
  type StoreFilter,
  type TransactionHost,
  type TransactionOptions,
  type WriteRequest,
} from '../../core/src/internal.js';
export { checkDriver, upgradeCommand } from './drivers/check-driver.js';
export { isDriver, SUPPORTED_VERSIONS, type Driver } from './drivers/supported-versions.js';
export { connectionFields } from './redis/connection.options.js';
export { DEFAULT_KEY_PREFIX } from './redis/target.js';
export { brokenHook } from './sql/broken-hook.js';
export { judgeSchema, judgeTls, runCheckup, type Verdict } from './sql/doctor-checks.js';
export { CurrentPool } from './sql/current-pool.js';
export { notCommitted, noTransaction, OwnTransaction, type TransactionPlan } from './sql/own-transaction.js';
export { ReservedConnection } from './sql/reserved-connection.js';
export { migrateOrVerify, MIGRATION_TIMEOUT_MS, type Schema } from './sql/schema.js';
export { giveBack, ignore, waitsFor } from './sql/waits.js';
export { Announcer, type AnnouncementChannel } from './store/announcer.js';
export {
  changePage,
  claimOf,
  heldKeysOf,
  LEASE_EXPIRED,
  likePattern,
  mergedInto,
  placesOf,
  scanOf,
  seesCollapse,
  SLOW_QUERY_TIMEOUT_MS,
  type ScanWindow,
  type Selection,
} from './store/search.js';
export {
  brokerAddress,
  driverOptions,
  feedFields,
  readBrokerTimeout,
  readTlsOptions,
  secretObject,
  unshown,
  type BrokerAddress,
  type FeedOptions,
} from './transport/broker-options.js';
export { METADATA_ATTRIBUTE, toEventParts } from './transport/cloud-event.js';
export { metadataOf } from './transport/header-metadata.js';
export { InboxFeed, type DeliveryPort, type FeedLimits, type SetAside } from './transport/inbox-feed.js';
export { dropSocket, Link } from './transport/link.js';
export { LinkedPublisher, type PublishSession } from './transport/linked-publisher.js';
export { LinkedSubscription } from './transport/linked-subscription.js';
export { readChoice, refuseOversized } from './transport/message-checks.js';
export { asNotes, isNote, NOTE_PREFIX } from './transport/notes.js';
export { plainPickers, readPlainMessage } from './transport/plain-message.js';
export { readWireMessage, readStructuredEvent } from './transport/read-cloud-event.js';
export { ReconnectingConsumer, type Subscription } from './transport/reconnecting-consumer.js';
export { readRequestTimeout, RequestSender, type Parcel } from './transport/request-sender.js';
export { STRUCTURED_CONTENT_TYPE, toStructuredCloudEvent, travelsAsJson } from './transport/structured-event.js';
export {
  percentEscape,
  readCloudEvent,
  textOf,
  toBinaryCloudEvent,
  type HeaderBinding,
} from './transport/text-headers.js';
export { Unanswered } from './transport/unanswered-tracker.js';
export { readIdentifier, readOptionalIdentifier, UnreadableError } from './transport/unreadable.js';
