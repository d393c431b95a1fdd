import { expect, it } from '@jest/globals';
import { Inject, Injectable, Scope, UseFilters, UseGuards, UseInterceptors, ValidationPipe } from '@nestjs/common';
import type { ExecutionContext } from '@nestjs/common';
import { Payload } from '@nestjs/microservices';
import { Test } from '@nestjs/testing';
import { IsInt } from 'class-validator';
import { PostgresInboxRepository } from 'event-forge/postgres';
import pg from 'pg';
import { catchError, EMPTY, retry } from 'rxjs';
import { createTestDatabase } from '../../../../../libs/test-support/src/index.js';
import { ContextParam, InboxHandler, InboxOutboxModule, InboxService, type InboxMessage } from '../index.js';

class Paid {
  @IsInt() cents!: number;
}

@Injectable()
class Limits {
  readonly cents = 100;
}

@Injectable({ scope: Scope.TRANSIENT })
class WithinLimit {
  constructor(@Inject(Limits) private readonly limits: Limits) {}
  canActivate(context: ExecutionContext) {
    return !(context.getArgByIndex<InboxMessage<Paid>>(0).payload.cents > this.limits.cents);
  }
}

class Nobody {
  canActivate = () => false;
}

class Ledger {
  @InboxHandler({ eventType: 'paid', maxRetries: 0 })
  @UseGuards(WithinLimit, Nobody)
  @UseInterceptors({
    intercept: (_, next) =>
      next.handle().pipe(
        retry(1),
        catchError(() => EMPTY),
      ),
  })
  @UseFilters({ catch: () => 'swallowed' })
  async book(@Payload() paid: Paid, @ContextParam('transaction') client: pg.ClientBase) {
    await client.query('insert into ledger values ($1, $2)', [paid.cents, paid instanceof Paid]);
    if (paid.cents === 13) throw new Error('unlucky');
  }
}

it('an HTTP app on PostgreSQL commits only upcast, valid and allowed messages whose handler has succeeded', async () => {
  const database = await createTestDatabase();
  const pool = new pg.Pool({ connectionString: database.url });
  const module = InboxOutboxModule.forRoot({
    inbox: { repository: new PostgresInboxRepository(pool), enhancers: { global: ['pipes'] } },
    upcasters: { paid: { from: 1, to: 2, upcast: (euros: number) => ({ cents: euros * 100 }) } },
    lifecycle: { autoStart: false },
  });
  const compiled = await Test.createTestingModule({ imports: [module], providers: [Ledger, Limits] })
    .overrideGuard(Nobody)
    .useValue({ canActivate: () => true })
    .compile();
  const app = compiled.createNestApplication({ logger: false });
  try {
    await app
      .useGlobalPipes(new ValidationPipe({ transform: true }))
      .useGlobalGuards(new Nobody())
      .init();
    await pool.query('create table ledger (cents int, is_dto boolean)');
    const inbox = app.get(InboxService);
    await inbox.receiveMessages(
      [1, 2, { cents: 13 }, { cents: 'ten' }].map((payload, index) => ({
        messageId: String(index),
        source: 'shop',
        eventType: 'paid',
        schemaVersion: typeof payload === 'number' ? 1 : 2,
        payload,
      })),
    );
    await inbox.flush();
    expect((await pool.query('select * from ledger')).rows).toEqual([{ cents: 100, is_dto: true }]);
    expect((await inbox.deadLetters.list()).map(({ errors }) => errors[0]?.message).sort()).toEqual([
      'The guard WithinLimit refused the message. (Forbidden)',
      'payload.cents is not valid (isInt).',
      'unlucky',
    ]);
  } finally {
    await app.close();
    await pool.end();
    await database.drop();
  }
});
