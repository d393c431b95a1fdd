#!/usr/bin/env node
import { exitSoon } from './exit-soon.js';
import { main } from './main.js';

void main(process.argv.slice(2), process).then((code) => {
  process.exitCode = code;
  exitSoon(process);
});
