import type { ComponentChildren } from 'preact';
import { useState } from 'preact/hooks';
import { href } from './address.js';
import type { Query } from './api.js';
import { Field } from './field.js';
import { usePage } from './page-context.js';

/** The parameters of the address that select messages. */
export const filterIn = ({ destination, eventType, tenant, from, until }: Query): Query => ({
  destination,
  eventType,
  tenant,
  from,
  until,
});

/** The address has times in UTC, so that a link means the same to everyone. A field has them in the browser's zone. */
function toLocal(time: string | undefined): string {
  const date = new Date(time ?? NaN);
  if (Number.isNaN(date.getTime())) return '';
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

const toUtc = (local: string): string | undefined => (local ? new Date(local).toISOString() : undefined);
const unlessEmpty = (text: string): string | undefined => (text === '' ? undefined : text);

/** The form that puts a filter into the address. Give it a `key` that changes with the address's filter. */
export function MessageFilter({ box, group }: { box: string; group: string }): ComponentChildren {
  const { boxes, path, query } = usePage();
  const [destination, setDestination] = useState(query.destination ?? '');
  const [eventType, setEventType] = useState(query.eventType ?? '');
  const [tenant, setTenant] = useState(query.tenant ?? '');
  const [from, setFrom] = useState(toLocal(query.from));
  const [until, setUntil] = useState(toLocal(query.until));
  const known = boxes.find((one) => one.box === box)?.destinations.map((one) => one.destination) ?? [];
  const options = [...new Set(['', ...known, destination])].map((name) => [name, name || 'All'] as const);
  const apply = (event: Event): void => {
    event.preventDefault();
    const names = {
      destination: unlessEmpty(destination),
      eventType: unlessEmpty(eventType),
      tenant: unlessEmpty(tenant),
    };
    location.hash = href(path, { box, group, ...names, from: toUtc(from), until: toUtc(until) });
  };
  return (
    <form class="fields" aria-label="Filter" onSubmit={apply}>
      <Field label="Destination" value={destination} onChange={setDestination} options={options} />
      <Field label="Event type or pattern" value={eventType} onChange={setEventType} />
      <Field label="Tenant" value={tenant} onChange={setTenant} />
      <Field label="Created from" type="datetime-local" value={from} onChange={setFrom} />
      <Field label="Created before" type="datetime-local" value={until} onChange={setUntil} />
      <div class="buttons">
        <button type="submit">Filter</button>
        {Object.values(filterIn(query)).some(Boolean) && <a href={href(path, { box, group })}>Clear</a>}
      </div>
    </form>
  );
}
