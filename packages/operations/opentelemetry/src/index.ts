import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('@opentelemetry/api');

export { openTelemetry, type OpenTelemetryOptions } from './open-telemetry.js';
