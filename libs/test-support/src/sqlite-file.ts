import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';

/** A SQLite database in a temporary folder. */
export class SqliteFile {
  private readonly folder = mkdtempSync(join(tmpdir(), 'event-forge-sqlite-'));
  private readonly connections: Database.Database[] = [];
  readonly path = join(this.folder, 'test.db');

  /** Opens another connection. It flushes nothing to the disk, which only a power cut would show. */
  connect(journalMode = 'wal'): Database.Database {
    const database = new Database(this.path);
    this.connections.push(database);
    database.pragma(`journal_mode = ${journalMode}`);
    database.pragma('synchronous = off');
    return database;
  }

  remove(): void {
    for (const database of this.connections) database.close();
    rmSync(this.folder, { recursive: true, force: true });
  }
}
