import type { Statement } from './search.js';

// NOTIFY is sent after the writer's transaction and outside it: inside, it would take a server-wide lock at commit.
// All schemas share the channel, so a payload begins with its schema's name.
const CHANNEL = 'event_forge';

export const LISTEN: Statement = { text: `listen ${CHANNEL}`, values: [] };

export const notify = (schema: string, texts: readonly string[]): Statement => ({
  text: `select pg_notify('${CHANNEL}', payload) from unnest($1::text[]) payload`,
  values: [texts.map((text) => `${schema} ${text}`)],
});

/** What was announced, if it is meant for this schema. */
export const announcedIn = (schema: string, payload: string): string | undefined =>
  payload.startsWith(`${schema} `) ? payload.slice(schema.length + 1) : undefined;
