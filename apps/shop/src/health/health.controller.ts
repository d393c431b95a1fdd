import { Controller, Get } from '@nestjs/common';
import { HealthCheck, HealthCheckService, type HealthCheckResult } from '@nestjs/terminus';
import { InboxHealthIndicator, OutboxHealthIndicator } from 'event-forge/health';

@Controller('health')
export class HealthController {
  constructor(
    private readonly health: HealthCheckService,
    private readonly outbox: OutboxHealthIndicator,
    private readonly inbox: InboxHealthIndicator,
  ) {}

  /** For a liveness probe. It leaves the database out, because a restart does not end an outage. */
  @Get('live')
  @HealthCheck()
  live(): Promise<HealthCheckResult> {
    return this.health.check([]);
  }

  /** For a readiness probe. */
  @Get('ready')
  @HealthCheck()
  ready(): Promise<HealthCheckResult> {
    return this.health.check([() => this.outbox.isHealthy('outbox'), () => this.inbox.isHealthy('inbox')]);
  }

  /** For alerts. The lag is the same on every replica, so no probe should depend on it. */
  @Get()
  @HealthCheck()
  check(): Promise<HealthCheckResult> {
    return this.health.check([
      () => this.outbox.isHealthy('outbox', { maxLagSeconds: 60 }),
      // A shipment that waits behind a declined payment counts as lag, and is no fault of the shop's.
      () => this.inbox.isHealthy('inbox'),
    ]);
  }
}
