import {
  anyCollapsing,
  BOX,
  countOf,
  DECLARE_BOX,
  DECLARE_IDS,
  eachNumber,
  eachQueue,
  hashOf,
  hasSeq,
  IDS,
  lockQueue,
  lower,
  messagesIn,
  messagesToLock,
  queueLeases,
} from '../fragments.js';
import { BEGIN, COMMIT, ERROR_HANDLERS, INTEGER, operation, procedure } from '../procedure.js';

/**
 * The `collapse_hash` for a collapse key. It also encodes the message's role: `written` for an ordinary message, `copy`
 * for a replay from the history, and `replaced` for one that a newer message has replaced, which is removed as soon as
 * it is waiting.
 */
export const collapseHash = (role: 'written' | 'copy' | 'replaced', collapseKey: string): string =>
  role === 'written' ? hashOf('v_queue', collapseKey) : hashOf('v_queue', collapseKey, `'${role}'`);

/** The messages, as `m`, that take part in collapsing and have one of these hashes. */
export const withCollapseHash = (
  t: string,
  m: string,
  hashes: string,
): string => `${t}messages ${m} force index (by_collapse_key)
  where ${m}.collapsing in (0, v_queue) and ${m}.collapse_hash in (${hashes}) and ${m}.state <> 'merged' and ${m}.absorbed is null`;

const isWaiting = (m: string): string => `${m}.state <> 'dead' and not ${hasSeq('v_leased', `${m}.seq`)}`;

/** The most messages of one collapse key that one call removes. */
const REMOVALS = 20_000;

/**
 * Removes the waiting messages with the collapse key `v_key` that a newer one replaces, and marks such dead letters as
 * `replaced`. Sets `v_held` if the rest must wait, because one is in flight, an open transaction is replaying one, or
 * more are left to remove.
 */
function replaceOlder(t: string): string {
  const all = (m: string): string => withCollapseHash(t, m, 'v_written, v_copy');
  return `
  set v_written = ${collapseHash('written', 'v_key')}, v_copy = ${collapseHash('copy', 'v_key')};
  select count(*), max(${hasSeq('v_leased', 'm.seq')}), max(m.state = 'dead'), max(if(${isWaiting('m')}, m.seq, null)),
    max(if(${isWaiting('m')} and m.collapse_hash = v_written, m.seq, null))
  into v_count, v_held, v_any_dead, v_newest, v_newest_written from ${all('m')};
  if v_count > 1 then
    if v_any_dead then
      select group_concat(m.seq), count(*) into v_older, v_count from ${all('m')} and m.state = 'dead' and exists(
        select 1 from ${all('n')} and ${isWaiting('n')} and n.seq > m.seq and n.collapse_hash in (v_written, m.collapse_hash)
          and (n.key_hash = m.key_hash) is not true);
      if v_older is not null then
        select group_concat(m.seq), v_held or count(*) < v_count into v_older, v_held from ${messagesToLock(t, 'v_older')}
        where m.state = 'dead' for update skip locked;
        update ${messagesIn(t, 'v_older')} set m.collapse_hash = ${collapseHash('replaced', 'v_key')};
      end if;
    end if;
    select group_concat(older.seq), count(*) into v_older, v_count from (
      select m.seq from ${all('m')} and ${isWaiting('m')}
        and m.seq < if(m.collapse_hash = v_copy, v_newest, v_newest_written) limit ${REMOVALS}
    ) older;
    if v_older is not null then call ${t}discard(v_box, v_queue, v_older, 'collapsed', p_keepHistory, p_lowest); end if;
    if v_count = ${REMOVALS} then set p_more = true, v_held = true; end if;
  end if;`;
}

/**
 * Collapses one batch of new messages by the rules of `MessageStore.claim`. It runs under the queue's lock, and not at
 * the write, so that a write is an insert that waits for nobody. No claim takes a message that is still marked
 * `collapsing`, so a message keeps that mark while another with its collapse key is in flight.
 */
export const collapse = procedure(
  'collapse',
  { ...IDS, keepHistory: INTEGER, lowest: `inout ${INTEGER}`, more: `inout ${INTEGER}` },
  (t) => `${DECLARE_IDS}
  declare v_hash, v_written, v_copy binary(16);
  declare v_limit, v_count, v_held, v_any_dead, v_merged, v_newest, v_newest_written bigint;
  declare v_key blob;
  declare v_new, v_leased, v_older longblob; ${ERROR_HANDLERS}
  select group_concat(l.entries) into v_leased from ${queueLeases(t)};
  -- Each leased message can keep two others in the batch, so there is room for those besides.
  set v_limit = 1000 + 2 * ifnull(${countOf('v_leased')}, 0);
  select group_concat(batch.seq), count(*) = v_limit into v_new, p_more
  from (select m.seq from ${t}messages m force index (by_collapse_key) where m.collapsing = v_queue limit v_limit) batch;
  ${eachNumber(
    'v_new',
    `set v_hash = null;
    select m.collapse_hash, m.collapse_key, m.absorbed is not null, m.seq, false into v_hash, v_key, v_merged, v_newest, v_held
    from ${t}messages m where m.seq = v_item and m.collapsing <> 0;
    if v_hash is not null then
      if v_hash = ${collapseHash('replaced', 'v_key')} then
        call ${t}discard(v_box, v_queue, v_item, 'collapsed', p_keepHistory, p_lowest);
      else
        if not v_merged then ${replaceOlder(t)}
        end if;
        if not v_held then
          update ${t}messages m force index (primary) set m.collapsing = 0 where m.seq in (v_item, v_newest);
          set p_lowest = ${lower('p_lowest', 'v_item')};
        end if;
      end if;
    end if;`,
  )}`,
);

/**
 * Runs `collapse` to the end on every queue of a box, so that a read does not show messages that have been replaced.
 */
export const collapseBox = procedure('collapse_box', BOX, (t) =>
  operation({
    declare: `${DECLARE_BOX}
  declare v_more, v_lowest bigint;`,
    work: eachQueue(
      t,
      `select ${anyCollapsing(t)} into v_more;
      while v_more do
        ${lockQueue(t)}
        call ${t}collapse(v_box, v_queue, p_keepHistory, v_lowest, v_more);
        ${COMMIT} ${BEGIN}
      end while;`,
    ),
  }),
);
