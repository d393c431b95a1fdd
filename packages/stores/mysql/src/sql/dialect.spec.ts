import { describe, expect, it } from '@jest/globals';
import { sessionSettings } from '../connection/session-settings.js';
import { migrationSql } from '../schema.js';

/** A statement's own words, without what it has in parentheses. */
function outermost(sql: string): string {
  const shorter = sql.replace(/\([^()]*\)/g, '');
  return shorter === sql ? sql : outermost(shorter);
}

// MariaDB takes all of these, so a run on it alone would not notice.
describe('The SQL avoids what MySQL refuses:', () => {
  it('a locking read with a json_table among its own tables (error 3569)', () => {
    const locking = migrationSql()
      .split(';')
      .filter((statement) => statement.includes('for update'))
      .map(outermost);
    expect(locking).not.toEqual([]);
    expect(locking.filter((statement) => statement.includes('json_table'))).toEqual([]);
  });

  it('a decimal for an integer setting, which if() makes of a signed and an unsigned number (error 1232)', () => {
    expect(sessionSettings(1000).apply).toMatch(/@@max_execution_time = cast\(.* as unsigned\)/);
  });
});
