import { checkDriver } from '../../core/src/drivers/check-driver.js';

checkDriver('@opentelemetry/api');

export { openTelemetry, type OpenTelemetryOptions } from './open-telemetry.js';
