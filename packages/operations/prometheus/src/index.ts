import { checkDriver } from '../../../kit/src/drivers/check-driver.js';

checkDriver('prom-client');

export { prometheus, type PrometheusOptions } from './prometheus.js';
