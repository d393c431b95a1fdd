import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('@opentelemetry/api');

export { openTelemetry, type OpenTelemetryOptions } from './open-telemetry.js';
