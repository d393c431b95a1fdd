import type { PgClient, PgMessage } from './pg-shapes.js';

const SHUTDOWN = /^57P0[1-3]$/;
/** A primary that has become a standby sends this, and so does a transaction that has made itself read-only. */
export const READ_ONLY = '25006';

/** Notes what happens on a connection while user code has it: that code may swallow or wrap any result. */
export class Witness {
  /** COMMITs that took effect. That of a failed transaction raises no error, and only its tag says ROLLBACK. */
  commits = 0;
  sawOutage = false;
  sawReadOnly = false;

  constructor(private readonly client: PgClient) {
    // A pool listens for errors only on its idle clients, and one without a listener ends the process.
    client.on('error', this.onLoss);
    client.connection.on('commandComplete', this.onComplete);
    client.connection.on('errorMessage', this.onError);
  }

  leave(): void {
    this.client.off('error', this.onLoss);
    this.client.connection.off('commandComplete', this.onComplete);
    this.client.connection.off('errorMessage', this.onError);
  }

  private readonly onLoss = (): void => {
    this.sawOutage = true;
  };

  private readonly onComplete = ({ text }: PgMessage): void => {
    if (text === 'COMMIT') this.commits++;
  };

  private readonly onError = ({ code = '' }: PgMessage): void => {
    if (SHUTDOWN.test(code)) this.sawOutage = true;
    if (code === READ_ONLY) this.sawReadOnly = true;
  };
}
