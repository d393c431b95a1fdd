import { Inject, Injectable } from '@nestjs/common';
import type { HealthIndicatorResult } from '@nestjs/terminus';
import { BoxRegistry } from '../../module/src/index.js';
import { checkBox, type HealthOptions } from './check-box.js';

/** The Terminus indicator of an outbox. */
@Injectable()
export class OutboxHealthIndicator {
  /** @internal */
  constructor(@Inject(BoxRegistry) private readonly boxes: BoxRegistry) {}

  /**
   * Checks the outbox. It is down when polling is stopped or stalled, the store does not answer in time, or a threshold
   * is exceeded. Use it for readiness or alerts. In a liveness probe, an outage of the store restarts every replica.
   *
   * @example health.check([() => indicator.isHealthy('outbox', { maxLagSeconds: 60 })])
   */
  isHealthy(key: string, thresholds?: HealthOptions): Promise<HealthIndicatorResult> {
    return checkBox(key, thresholds, (name) => this.boxes.outbox(name));
  }
}
