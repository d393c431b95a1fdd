import { spawn, type ChildProcessByStdio } from 'node:child_process';
import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Writable } from 'node:stream';

// Each line of input lists the running process groups as SIGNAL:ID. The input ends when the owner does.
const JANITOR = `
while read -r line; do groups=$line; done
for group in $groups; do kill -s "\${group%:*}" -- "-\${group#*:}"; done
for group in $groups; do
  tries=0
  while kill -s 0 -- "-\${group#*:}" && [ $((tries += 1)) -le 200 ]; do sleep 0.05; done
done
rm -rf -- "$1"
`;

/**
 * A temporary folder that goes away, with the servers that run in it, when this process ends in any way.
 * A janitor process sees to that: an exit hook would miss SIGKILL, and a signal hook would cut an app's drain short.
 */
export class ScratchFolder {
  private readonly groups = new Set<string>();
  private readonly janitor: ChildProcessByStdio<Writable, null, null>;
  private readonly removed: Promise<unknown>;

  private constructor(readonly path: string) {
    this.janitor = spawn('/bin/sh', ['-c', JANITOR, 'janitor', path], {
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    this.removed = new Promise((resolve) => this.janitor.once('exit', resolve).once('error', resolve));
    this.janitor.stdin.on('error', () => undefined);
    this.janitor.unref();
  }

  static async create(name: string, parent: string = tmpdir()): Promise<ScratchFolder> {
    return new ScratchFolder(await mkdtemp(join(parent, `event-forge-${name}-`)));
  }

  /**
   * Registers a process group to be ended with `signal` before the folder is removed. Returns a function to undo that.
   */
  watch(groupId: number, signal: NodeJS.Signals): () => void {
    const group = `${signal.slice('SIG'.length)}:${groupId}`;
    this.groups.add(group);
    this.tellJanitor();
    return () => {
      this.groups.delete(group);
      this.tellJanitor();
    };
  }

  async remove(): Promise<void> {
    this.janitor.ref();
    this.janitor.stdin.end();
    await this.removed;
  }

  private tellJanitor(): void {
    if (this.janitor.stdin.writable) this.janitor.stdin.write(`${[...this.groups].join(' ')}\n`);
  }
}
