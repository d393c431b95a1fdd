import { ERROR_HISTORY_LENGTH } from '../../../../core/src/internal.js';
import { between, has, same, sameMembers } from '../assertions.js';
import {
  DEAD,
  DEFER_LATER,
  DEFER_NOW,
  DONE,
  FAILURE,
  HOUR,
  keyed,
  RELEASE,
  RETRY_LATER,
  RETRY_NOW,
} from '../fixtures.js';
import type { DefineTest } from '../topic.js';

export function outcomes(it: DefineTest): void {
  it('removes a message that is done', async (q) => {
    await q.write(['a', 'b']);
    same(await (await q.claims(['a', 'b'])).settle({ a: DONE }), { refused: [], rewindTo: null });
    same(await q.states(), { b: 'inFlight' });
  });

  it('counts an attempt for a retry, and records its errors and when it is due', async (q, run) => {
    const errors = [
      { name: 'TypeError', message: 'Said "no" \\ é 🔥', code: 'E_NO', stack: 'at one\nat two', handler: 'mail' },
      FAILURE,
    ];
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await claim.settleAll({ ...RETRY_LATER, errors });
    const [before, after] = [claim.result.now - 1, (await run.now()) + 1];
    const message = await q.get('a');
    has(message, { state: 'retrying', attempts: 1, finishedAt: null, scheduledAt: null });
    between(message.dueAt.getTime(), before + HOUR, after + HOUR);
    same(
      message.errors.map((error) => ({ ...error, at: undefined })),
      errors.map((error) => ({ ...error, attempt: 1, at: undefined })),
    );
    for (const { at } of message.errors) between(at.getTime(), before, after);
    await q.claims([]);
  });

  it('counts an attempt for a dead letter, and never hands it out', async (q, run) => {
    await q.write(['a']);
    const claim = await q.claims(['a']);
    await claim.settleAll(DEAD);
    const message = await q.get('a');
    has(message, { state: 'dead', attempts: 1 });
    same(
      message.errors.map((error) => error.message),
      [FAILURE.message],
    );
    between(message.finishedAt?.getTime(), claim.result.now - 1, (await run.now()) + 1);
    has((await q.claims([])).result, { nextInMs: null });
  });

  it('counts no attempt for a deferral', async (q) => {
    await q.write(['a']);
    await (await q.claims(['a'])).settleAll(DEFER_LATER);
    has(await q.get('a'), { state: 'scheduled', attempts: 0, errors: [], scheduledAt: null });
    between((await q.claims([], { retries: false })).result.nextInMs, HOUR / 2, HOUR + 1);
  });

  it('counts no attempt for a release, and hands the message out again at once', async (q) => {
    await q.write(['a']);
    await (await q.claims(['a'])).settleAll({ kind: 'release', tried: true });
    has(await q.get('a'), { state: 'pending', attempts: 0, errors: [] });
    await q.claims(['a']);
  });

  it('accepts a wait that is not a whole number of milliseconds', async (q, run) => {
    await q.write(['a', 'b']);
    await (
      await q.claims(['a', 'b'])
    ).settle({ a: { ...RETRY_NOW, delayMs: 0.5 }, b: { ...DEFER_NOW, delayMs: 1.25 } });
    await run.pass(2);
    await q.claims(['a', 'b']);
  });

  it('keeps a message untouched through an untried release only', async (q) => {
    const verdicts = { a: RELEASE, b: { ...RELEASE, tried: true }, c: RETRY_NOW, d: DEFER_NOW };
    const ids = Object.keys(verdicts);
    await q.write(ids);
    await (await q.claims(ids)).settle(verdicts);
    await (await q.claims(ids)).settleAll(RELEASE);
    same(
      (await q.claims(ids)).result.messages.map(({ untouched }) => untouched),
      [true, false, false, false],
    );
  });

  it('keeps the latest errors, oldest first, and leaves it to the caller to give up', async (q) => {
    const attempts = Array.from({ length: ERROR_HISTORY_LENGTH + 2 }, (_, index) => index + 1);
    await q.write(['a']);
    for (const attempt of attempts) {
      await (await q.claims(['a'])).settleAll({ ...RETRY_NOW, errors: [{ name: 'Error', message: `${attempt}` }] });
    }
    same(
      (await q.get('a')).errors.map(({ attempt, message }) => [attempt, message]),
      attempts.slice(2).map((attempt) => [attempt, `${attempt}`]),
    );
  });

  it('saves progress until an outcome brings another, and adds up handlers', async (q) => {
    await q.write(['a']);
    await (await q.claims(['a'])).settleAll({ ...RETRY_NOW, progress: 'one', handlers: ['mail'] });
    await (await q.claims(['a'])).settleAll(RELEASE);
    await (await q.claims(['a'])).settleAll(DEFER_NOW);
    const claim = await q.claims(['a']);
    has(claim.message('a'), { progress: 'one', handlers: ['mail'] });
    await claim.settleAll({ ...DEFER_NOW, progress: 'two', handlers: ['stock'] });
    has(await q.get('a'), { progress: 'two' });
    await (await q.claims(['a'])).settleAll({ ...DEAD, progress: 'three', handlers: ['mail', 'audit'] });
    const message = await q.get('a');
    has(message, { progress: 'three', handled: [] });
    sameMembers(message.handlers, ['mail', 'stock', 'audit']);
  });

  it('settles several leases in one call, and one lease named twice', async (q) => {
    await q.write(['a', 'b', 'c', 'd']);
    const first = await q.claims(['a', 'b'], { limit: 2 });
    const second = await q.claims(['c', 'd']);
    const settlements = [
      first.settlement({ a: DONE }),
      second.settlement({ c: DEAD }),
      first.settlement({ b: RETRY_LATER }),
    ];
    has(await q.store.settle(q.queue, settlements), { refused: [] });
    same(await q.states(), { b: 'retrying', c: 'dead', d: 'inFlight' });
  });

  it('refuses a second outcome for a message, so that a settle can be sent again', async (q) => {
    await q.write(['a', 'b', 'c']);
    const claim = await q.claims(['a', 'b', 'c']);
    await claim.settle({ a: RETRY_LATER, b: DONE });
    const { refused } = await claim.settle({ a: RETRY_LATER, b: DONE, c: DONE });
    sameMembers(refused, [claim.seq('a'), claim.seq('b')]);
    has(await q.get('a'), { attempts: 1 });
    await q.finds(['b', 'c'], { history: true });
  });

  it('refuses an outcome for a message of another lease', async (q) => {
    await q.write(['a', 'b']);
    const first = await q.claims(['a'], { limit: 1 });
    const second = await q.claims(['b']);
    const result = await q.store.settle(q.queue, [{ ...second.settlement({ b: DONE }), token: first.token }]);
    same(result, { refused: [second.seq('b')], rewindTo: null });
    same(await q.states(), { a: 'inFlight', b: 'inFlight' });
  });

  it('says how far to rewind for a released message', async (q) => {
    await q.write(['a', 'b', 'c']);
    const claim = await q.claims(['a', 'b', 'c']);
    const { rewindTo } = await claim.settle({ a: DONE, b: RELEASE, c: RELEASE });
    between(rewindTo, 0, claim.seq('b'));
    await q.claims(['b', 'c'], { after: Number(rewindTo) - 1 });
  });

  it('says how far to rewind for a message that waited behind its key', async (q) => {
    await q.write([...keyed('a1', 'a2'), 'x']);
    const claim = await q.claims(['a1'], { limit: 1 });
    await q.claims(['x']);
    const { rewindTo } = await claim.settleAll(DONE);
    between(rewindTo, 0, (await q.get('a2')).seq);
    await q.claims(['a2'], { after: Number(rewindTo) - 1 });
  });
}
