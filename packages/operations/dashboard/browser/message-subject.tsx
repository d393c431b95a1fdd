import type { ComponentChildren } from 'preact';
import type { Message } from './api.js';
import { errorText, moment, placeName } from './format.js';
import { Facts } from './widgets.js';

/** Describes a message in a confirmation, so that the operator can tell that it is the one they meant. */
export function MessageSubject({ message }: { message: Message }): ComponentChildren {
  const { eventType, key, aggregateType, aggregateId, tenant, createdAt, errors, id } = message;
  const error = errors.at(-1);
  return (
    <Facts
      of={{
        'Event type': <strong>{eventType}</strong>,
        Key: key,
        Aggregate: aggregateId && `${aggregateType ?? ''} ${aggregateId}`,
        Tenant: tenant,
        Where: placeName(message),
        Created: moment(createdAt),
        'Latest error': error && <span class="clamped">{errorText(error)}</span>,
        Id: <code>{id}</code>,
      }}
    />
  );
}
