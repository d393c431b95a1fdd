import { createHash } from 'node:crypto';

/** A Lua script, and the digest by which Redis knows it. */
export class Script {
  readonly sha: string;

  constructor(readonly lua: string) {
    this.sha = createHash('sha1').update(lua).digest('hex');
  }
}
