#!/usr/bin/env node
import { main } from './main.js';

const EXIT_WITHIN_MS = 5000;

void main(process.argv.slice(2), process).then((code) => {
  process.exitCode = code;
  // A publisher from a user's module may leave a timer or a socket open, which would keep the process alive for good.
  setTimeout(() => {
    console.error("Exiting, though a connection or a timer is still open. A publisher's close() should end its own.");
    process.exit();
  }, EXIT_WITHIN_MS).unref();
});
