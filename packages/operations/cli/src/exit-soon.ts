import type { Writable } from 'node:stream';

const EXIT_WITHIN_MS = 5000;

interface Host {
  readonly stdout: Writable;
  readonly stderr: Writable;
  exit(): void;
}

/**
 * Ends a process that outlives its command, as it does if a publisher from a user's module leaves a timer or a socket
 * open. It first waits for a slow reader, because an exit drops what has not been written, such as the end of a log.
 */
export function exitSoon(host: Host): void {
  setTimeout(() => {
    if (host.stdout.writableLength + host.stderr.writableLength > 0) {
      exitSoon(host);
      return;
    }
    host.stderr.write(
      "Exiting, though a connection or a timer is still open. A publisher's close() should end its own.\n",
    );
    host.exit();
  }, EXIT_WITHIN_MS).unref();
}
