import { checkDriver } from '../../core/src/drivers/check-driver.js';

checkDriver('prom-client');

export { prometheus, type PrometheusOptions } from './prometheus.js';
