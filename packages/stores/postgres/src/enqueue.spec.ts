import { randomUUID } from 'node:crypto';
import { describe, expect, test } from '@jest/globals';
import { validate, version } from 'uuid';
import { until } from '../../../../libs/test-support/src/index.js';
import { DuplicateMessageError } from '../../../core/src/index.js';
import { configFields } from '../../../core/src/internal.js';
import { dataChanges } from '../../../orms/changes/src/index.js';
import { Boxes } from '../test/boxes.fixture.js';
import { PostgresOutboxRepository } from './index.js';

const boxes = new Boxes();

async function start(config = {}, schema = 'event_forge') {
  const pool = boxes.pool();
  const outbox = await boxes.outbox(new PostgresOutboxRepository(pool, { schema }), config);
  const call = (args: string) => `select "${schema}".enqueue(${args}, outbox => '${outbox.name}') as id`;
  const enqueue = async (args: string, values?: unknown[]) => (await boxes.sql(call(args), values))[0].id as string;
  return { pool, outbox, call, enqueue };
}

describe('enqueue', () => {
  test('stores what createMessage would', async () => {
    const { outbox, enqueue } = await start();
    const at = new Date('2100-01-01T00:00:00.123Z');
    const aggregate = "aggregate_type => 'order', aggregate_id => '7'";
    const order = { aggregateType: 'order', aggregateId: 7 };
    const pairs: [string, object][] = [
      ['key => null, metadata => null, priority => null, destinations => null', {}],
      [aggregate, order],
      [`aggregate_id => '7', delay => '0'`, { aggregateId: 7, delayMs: 0 }],
      [`${aggregate}, unordered => true`, { ...order, key: null }],
      [`${aggregate}, scheduled_at => '${at.toISOString()}'`, { ...order, scheduledAt: at }],
      [
        `key => 'k''', metadata => '{"a": "é", "b": ""}', priority => -3, max_retries => 0, schema_version => '2'`,
        { key: "k'", metadata: { a: 'é', b: '' }, priority: -3, maxRetries: 0, schemaVersion: 2 },
      ],
      [`tenant => 'acmé'`, { tenant: 'acmé' }],
      [`expires_at => '${at.toISOString()}'`, { expiresAt: at }],
    ];
    for (const [args, input] of pairs) {
      const ids = [await enqueue(`'a', '{"n": null}', ${args}`)];
      const same = { eventType: 'a', payload: { n: null }, ...input };
      ids.push((await outbox.withTransaction(() => outbox.createMessage(same))).id);
      const found = await outbox.find({ id: ids });
      const [fromSql, fromCode] = found.map(({ id, cursor, createdAt, dueAt, ...rest }: any) => rest);
      expect(found).toHaveLength(2);
      expect(fromSql).toEqual(fromCode);
      expect(validate(ids[0]) && version(ids[0]!)).toBe(7);
      const stamp = parseInt(ids[0]!.replace('-', '').slice(0, 12), 16);
      expect(Math.abs(stamp - found[0]!.createdAt.getTime())).toBeLessThan(5000);
    }
  });

  test('delivers long integers and bytes unchanged, in order, and only after a commit', async () => {
    const { outbox, pool, call, enqueue } = await start();
    await pool.query(`begin; ${call(`'a', '"undone"'`)}; rollback`);
    await enqueue(`'a', jsonb_build_object('n', 9007199254740993), key => 'k'`);
    await enqueue(`'a', bytes => $1, key => 'k'`, [Buffer.from([0, 255])]);
    const exact = Buffer.from('{"z":1,  "a":9007199254740993}');
    const id = await enqueue(`'a', bytes => $1, content_type => 'application/json', key => 'k', id => 'mine'`, [exact]);
    expect(await boxes.sql('select body from event_forge.messages where id = $1', [id])).toEqual([{ body: exact }]);
    await enqueue(`'a', '0', delay => '1 hour', aggregate_id => 'k'`);
    for (const n of ['1', '2']) await enqueue(`'a', $1, collapse_key => 'c', key => 'k'`, [n]);
    await outbox.flush();
    const n = 9007199254740993n;
    expect(outbox.published).toEqual([{ n }, Buffer.from([0, 255]), { z: 1, a: n }, 2]);
    expect(await outbox.find()).toMatchObject([{ state: 'scheduled', key: null }]);
  });

  test('counts expires_in from the write', async () => {
    const { outbox, enqueue } = await start();
    await enqueue(`'a', '1', expires_in => '5 minutes'`);
    const [{ createdAt, expiresAt }] = (await outbox.find()) as any;
    expect(expiresAt - createdAt).toBe(300_000);
  });

  test('shares its idempotency keys with createMessage', async () => {
    const { outbox, enqueue } = await start();
    const create = (idempotencyKey: string) =>
      outbox.withTransaction(() => outbox.createMessage({ eventType: 'a', payload: 1, idempotencyKey }));
    await enqueue(`'a', '1', idempotency_key => 'sql'`);
    await expect(create('sql')).rejects.toThrow(DuplicateMessageError);
    const { id } = await create('code');
    await expect(enqueue(`'a', '1', idempotency_key => 'code'`)).rejects.toMatchObject({ code: '23505' });
    expect(await enqueue(`'a', '1', idempotency_key => 'code', on_duplicate => 'ignore'`)).toBe(id);
    expect(await outbox.find()).toHaveLength(2);
  });

  test('refuses bad input by name', async () => {
    const { outbox, enqueue } = await start();
    const nested = (depth: number) => `(repeat('[', ${depth}) || repeat(']', ${depth}))::jsonb`;
    for (const [args, problem] of [
      [`null, '1'`, 'event_type is null'],
      [`'', '1'`, 'event_type is empty'],
      [`'a'`, 'payload is null'],
      [`'a', '1', bytes => 'x'`, 'payload cannot be given with bytes'],
      [`'a', '1', content_type => 'text/plain'`, 'content_type is not JSON'],
      [`'a', bytes => '{', content_type => 'application/x+json'`, 'bytes has a JSON content type'],
      [`'a', to_jsonb(repeat('x', 1048575))`, 'payload is larger than 1048576 bytes'],
      [`'a', ${nested(101)}`, 'payload is over 100 levels deep'],
      [`'a', '1', key => repeat('é', 257)`, 'key is larger than 512 bytes'],
      [`'a', '1', aggregate_type => 't', aggregate_id => repeat('x', 511)`, 'key (made of'],
      [`'a', '1', key => 'k', unordered => true`, 'key cannot be given'],
      [`'a', '1', metadata => '[]'`, 'metadata must be a JSON object'],
      [`'a', '1', metadata => '{"a": 1}'`, 'metadata must hold only strings'],
      [`'a', '1', metadata => jsonb_build_object('a', repeat('x', 16384))`, 'metadata is larger'],
      [`'a', '1', priority => 32768`, 'priority must'],
      [`'a', '1', max_retries => -1`, 'max_retries must'],
      [`'a', '1', delay => '-1 s'`, 'delay must'],
      [`'a', '1', scheduled_at => 'infinity'`, 'scheduled_at must'],
      [`'a', '1', delay => '1 s', scheduled_at => now()`, 'delay cannot'],
      [`'a', '1', expires_in => '0'`, 'expires_in must'],
      [`'a', '1', expires_at => 'infinity'`, 'expires_at must be in'],
      [`'a', '1', expires_in => '1 s', expires_at => now()`, 'expires_in cannot'],
      [`'a', '1', expires_in => '1 s', scheduled_at => now()`, 'expires_in counts'],
      [`'a', '1', expires_in => '1 s', delay => '1 s'`, 'expires_in counts'],
      [`'a', '1', expires_at => now(), scheduled_at => now()`, 'expires_at must be later'],
      [`'a', '1', on_duplicate => 'skip'`, 'on_duplicate must'],
      [`'a', '1', destinations => '{}'`, 'destinations is empty'],
      [`'a', '1', destinations => '{a,null}'`, 'destinations must'],
      [`'a', '1', destinations => '{deferred-calls}'`, 'destinations has deferred-calls'],
    ] as const) {
      const refusal = { code: '22023', message: expect.stringContaining(`Event Forge: ${problem}`) };
      await expect(enqueue(args)).rejects.toMatchObject(refusal);
    }
    expect(await outbox.find()).toEqual([]);
    await enqueue(`'a', ${nested(100)}`);
    await enqueue(`'a', to_jsonb(repeat('x', 1048574))`);
  });

  test("has an app's default settings, which can be changed for a box", async () => {
    const { outbox, pool, call, enqueue } = await start();
    const [row] = await boxes.sql('insert into event_forge.enqueue_settings (outbox) values ($1) returning *', [
      outbox.name,
    ]);
    const fields = configFields('outbox');
    const { payloadBytes, payloadDepth, metadataBytes, nameBytes } = fields.limits(undefined, '');
    const rest = [fields.retention(undefined, '').duplicatesSeconds, fields.lockKeys(undefined, '')];
    expect(Object.values(row)).toEqual([outbox.name, payloadBytes, payloadDepth, metadataBytes, nameBytes, ...rest]);
    await boxes.sql('update event_forge.enqueue_settings set payload_bytes = 2, name_bytes = 600, lock_keys = true');
    await expect(enqueue(`'a', '100'`)).rejects.toThrow('larger than 2 bytes');
    const locks = "select from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()";
    const results: any = await pool.query(`${call(`'a', '1', key => repeat('k', 600)`)}; ${locks}`);
    expect(results[1].rowCount).toBe(1);
  });

  test('a message for a destination that nobody serves waits, and shows', async () => {
    const { outbox, enqueue } = await start();
    const id = await enqueue(`'a', '1', destinations => '{default,typo,default}'`);
    await outbox.flush();
    expect(outbox.published).toEqual([1]);
    expect(await outbox.stats()).toMatchObject({ pending: 1 });
    expect(await outbox.find()).toMatchObject([{ id, destination: 'typo' }]);
  });

  test('wakes a running relay only when asked to notify', async () => {
    const { outbox, pool, enqueue } = await start({ pollingIntervalMs: 600_000 }, 'My-Events');
    const listener = await pool.connect();
    boxes.defer(() => listener.release(true));
    const heard: unknown[] = [];
    listener.on('notification', ({ payload }) => heard.push(payload));
    await listener.query('listen event_forge');
    await enqueue(`'a', '1'`);
    await outbox.startPolling();
    // The claim that follows LISTEN may find one message by itself, but not each of these.
    for (const n of [2, 3, 4, 5]) {
      await enqueue(`'a', '${n}', notify => true`);
      await until(() => outbox.published.includes(n));
    }
    await listener.query('select');
    expect(heard).toEqual(Array(4).fill(`My-Events outbox:${outbox.name} sql`));
  });
});

describe('enqueue_row_change', () => {
  async function table(columns: string, options: object = {}, timing = 'after') {
    const started = await start();
    await boxes.sql(`create table "Odd ""Lines" (${columns})`);
    boxes.defer(() => boxes.sql('drop table "Odd ""Lines"'));
    await boxes.sql(`create trigger t ${timing} insert or update or delete on "Odd ""Lines" for each row execute function
      event_forge.enqueue_row_change('line', '${JSON.stringify({ outbox: started.outbox.name, ...options })}')`);
    return { ...started, run: (sql: string) => boxes.sql(sql.replaceAll('@', '"Odd ""Lines"')) };
  }

  test('writes the same messages as the helpers', async () => {
    const { outbox, run } = await table('n integer, "order" text, sku text, cost integer, primary key ("order", n)', {
      omit: ['cost'],
      compaction_key: ['sku'],
      schema_version: '2',
    });
    await run(`insert into @ values (1, 'a"', 'x', 5); update @ set n = n; update @ set cost = 6; update @ set n = 2;
      update @ set sku = 'y'; alter table @ add note text; update @ set note = 'hi'; delete from @`);
    const lines = dataChanges({
      dataType: 'line',
      id: (line: any) => [line.order, line.n],
      compactionKey: (line) => line.sku,
      omit: ['cost'],
      schemaVersion: 2,
    });
    const a = { n: 1, order: 'a"', sku: 'x', cost: 5 };
    const [b, c] = [
      { ...a, n: 2 },
      { ...a, n: 2, sku: 'y' },
    ];
    const d = { ...c, note: 'hi' };
    const updates = [
      [a, { ...a, cost: 6 }],
      [a, b],
      [b, c],
      [{ ...c, note: null }, d],
    ];
    const same = [
      lines.created(a),
      lines.updated(updates.map(([before, after]) => ({ before, after }))),
      lines.deleted(d),
    ];
    await outbox.withTransaction(() => outbox.createMessages(same.flat()));
    const found = (await outbox.find()).map(({ id, cursor, createdAt, dueAt, ...rest }: any) => rest);
    expect(found.slice(0, 7)).toEqual(found.slice(7));
    expect(found[0]).toMatchObject({ eventType: 'line.created', key: 'line:["a\\"","1"]' });
    expect(found[0].payload.after).toEqual({ n: 1, order: 'a"', sku: 'x' });
  });

  test('takes a soft delete for a delete, and keeps a bigint', async () => {
    const { outbox, run } = await table('n bigint, gone timestamptz', { id: ['n'], soft_delete: 'gone' });
    await run(`insert into @ values (9007199254740993); update @ set gone = now(); update @ set gone = null;
      update @ set gone = now(); delete from @`);
    await outbox.flush();
    expect(outbox.published.map(({ change }: any) => change)).toEqual(['create', 'delete', 'create', 'delete']);
    expect(outbox.published[0]).toMatchObject({ id: '9007199254740993', after: { n: 9007199254740993n } });
  });

  test.each([
    ['a column that is gone', 'n integer primary key', { omit: ['secret'] }, 'after', 'names the column "secret"'],
    ['an unknown option', 'n integer primary key', { omitt: ['n'] }, 'after', 'has the option "omitt"'],
    ['no key', 'n integer', {}, 'after', 'needs a primary key'],
    ['BEFORE', 'n integer primary key', {}, 'before', 'must be AFTER'],
  ])('a trigger with %s refuses the write', async (_, columns, options, timing, problem) => {
    const { run } = await table(columns, options, timing);
    await expect(run('insert into @ values (1)')).rejects.toThrow(problem);
  });

  test.each([
    ['u', ['create', 'update']],
    ['s', ['update', 'create']],
  ])('beside a trigger named %s that changes the row again, t publishes %j', async (name, changes) => {
    const { outbox, run } = await table('id integer primary key, n integer');
    await run(`create or replace function touch() returns trigger language plpgsql as
      'begin update @ set n = 2; return null; end'`);
    await run(`create trigger ${name} after insert on @ for each row execute function touch()`);
    await run('insert into @ values (1, 1)');
    expect((await outbox.find()).map(({ metadata }) => metadata.change)).toEqual(changes);
  });

  test('a writer needs only the two documented grants, and its session settings change nothing', async () => {
    const { outbox, run, call } = await table('at timestamptz primary key');
    const role = `"${randomUUID()}"`;
    await run(`create role ${role}; grant insert on @ to ${role}; grant usage on schema event_forge to ${role}`);
    boxes.defer(() => run(`drop owned by ${role}; drop role ${role}`));
    const as = (sql: string) => run(`set local role ${role}; ${sql}`);
    await expect(as(call(`'a', '1'`))).rejects.toThrow('permission denied');
    await run(`grant execute on function event_forge.enqueue to ${role}`);
    await as(
      `set local search_path = ''; set local timezone = 'Asia/Tokyo'; insert into public.@ values ('2030-01-01Z')`,
    );
    await expect(as('select from event_forge.messages')).rejects.toThrow('permission denied');
    expect(await outbox.find()).toMatchObject([{ key: 'line:2030-01-01T00:00:00+00:00' }]);
  });
});
