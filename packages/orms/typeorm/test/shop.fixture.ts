import { AggregateRoot } from '@nestjs/cqrs';
import * as orm from 'typeorm';
import { OutboxService } from '../../../core/src/index.js';
import type { Boxes } from '../../../stores/postgres/test/boxes.fixture.js';
import { EmitChanges, enableEntityEvents, eventConverter, recordEvent, TypeOrmOutboxRepository } from '../src/index.js';

export class Noted {
  constructor(readonly text: unknown) {}
}

@orm.Entity()
export class Cart {
  @orm.PrimaryGeneratedColumn() id!: number;
  @orm.Column('text', { default: '' }) label!: string;
  @orm.DeleteDateColumn() deletedAt?: Date;
  @orm.OneToMany(() => Item, (item) => item.cart, { cascade: true }) items?: Item[];
  @orm.ManyToOne(() => Account, { cascade: ['insert'] }) account?: orm.Relation<Account>;
}

@orm.Entity()
@EmitChanges({ dataType: 'item' })
export class Item {
  @orm.PrimaryGeneratedColumn() id!: number;
  @orm.ManyToOne(() => Cart, { orphanedRowAction: 'delete', onDelete: 'CASCADE' }) cart?: orm.Relation<Cart>;
}

@orm.Entity()
export class Account extends AggregateRoot {
  @orm.PrimaryColumn('text') id!: string;
}

@orm.Entity()
export class Visit {
  @orm.PrimaryGeneratedColumn() id!: number;
  @orm.AfterInsert() began() {
    recordEvent(this, new Noted('began'));
  }
}

class Size {
  @orm.Column('integer', { default: 1 }) width!: number;
  @orm.Column('integer', { default: 2 }) depth!: number;
}

@orm.Entity()
@EmitChanges({ dataType: 'product', omit: ['cost', 'size.depth'], include: ['notes'], schemaVersion: 3 })
export class Product {
  @orm.PrimaryColumn('text') sku!: string;
  @orm.Column('integer', { name: 'price_cents', default: 100 }) cents!: number;
  @orm.Column('integer', { default: 0 }) cost!: number;
  @orm.Column('text', { select: false, default: 'hidden' }) secret!: string;
  @orm.Column('text', { select: false, default: '' }) notes!: string;
  @orm.Column(() => Size) size!: Size;
  @orm.DeleteDateColumn() deletedAt?: Date;
}

@orm.Entity()
export class Reading {
  @orm.PrimaryColumn('text') meter!: string;
  @orm.PrimaryColumn('timestamptz') at!: Date;
}

@orm.Entity()
@orm.TableInheritance({ column: { type: 'text', name: 'type' } })
@EmitChanges({ dataType: 'method' })
class Method {
  @orm.PrimaryColumn('bigint', {
    transformer: { to: (id?: bigint) => id?.toString(), from: (id: string) => BigInt(id) },
  })
  id!: bigint;
}

@orm.ChildEntity()
export class Card extends Method {
  @orm.Column('text') last4!: string;
}

export const entities = [Method, Card, Cart, Item, Account, Visit, Product, Reading];

export const converters = [
  eventConverter(Noted, ({ text }, { id }: { id: unknown }) => ({ eventType: 'noted', payload: { text, id } })),
];

export function noted<Entity extends object>(entity: Entity, ...texts: unknown[]): Entity {
  for (const text of texts) recordEvent(entity, new Noted(text));
  return entity;
}

const created = new WeakSet<Boxes>();

/** Empty tables, and a data source that writes their events. */
export async function openShop(boxes: Boxes, own = converters) {
  const synchronize = !created.has(boxes);
  const source = await new orm.DataSource({ type: 'postgres', url: boxes.url, entities, synchronize }).initialize();
  created.add(boxes);
  boxes.defer(() => source.destroy());
  await source.query('truncate method, cart, item, account, visit, product, reading restart identity');
  const outbox = new OutboxService({
    name: crypto.randomUUID(),
    repository: new TypeOrmOutboxRepository(source),
    publisher: 'elsewhere',
    destinations: { search: 'elsewhere' },
    config: { writeOnly: true },
  });
  boxes.defer(() => outbox.close());
  await outbox.open();
  enableEntityEvents(source, outbox, { converters: own });
  /** What has committed since the last call. */
  async function written(): Promise<any[]> {
    const messages = await outbox.find();
    if (messages.length > 0) await outbox.cancel({ id: messages.map(({ id }) => id) });
    return messages;
  }
  const texts = async () => (await written()).map(({ payload, eventType }) => payload.text ?? eventType);
  return { source, manager: source.manager, outbox, written, texts };
}
