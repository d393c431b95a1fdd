import { workerData } from 'node:worker_threads';
import { transpile } from './transpile.js';

for (const file of /** @type {string[]} */ (workerData)) await transpile(file);
