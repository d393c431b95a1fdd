import { checkDriver } from '../../../kit/src/internal.js';

checkDriver('prom-client');

export { prometheus, type PrometheusOptions } from './prometheus.js';
