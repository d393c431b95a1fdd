import { messageActions } from './actions.js';
import { failureOf, read, type Answer, type Message } from './api.js';
import { openDialog } from './dialogs.js';
import { button, h, type Child } from './dom.js';
import { boxName, moment } from './format.js';
import type { ViewContext } from './view.js';
import { empty, note, stateBadge } from './widgets.js';

type Detail = Answer<'message'>;

function facts(entries: Readonly<Record<string, string | false | null | undefined>>): Element {
  const given = Object.entries(entries).filter(([, value]) => typeof value === 'string');
  return h(
    'dl',
    {},
    given.map(([name, value]) => [h('dt', {}, name), h('dd', {}, value)]),
  );
}

function fields(message: Detail): Element {
  const { aggregateType, aggregateId, state, finishedAt, doneHandlers } = message;
  return facts({
    Id: message.id,
    Box: boxName(message.box),
    Destination: message.box.startsWith('outbox') && message.destination,
    Source: message.source,
    "Sender's id": message.messageId,
    Tenant: message.tenant,
    Key: message.key,
    Aggregate: aggregateId && `${aggregateType ?? ''} ${aggregateId}`,
    Priority: message.priority !== 0 && String(message.priority),
    'Content type': message.contentType,
    'Schema version': message.schemaVersion,
    Created: moment(message.createdAt),
    Written: message.writtenAt && moment(message.writtenAt),
    Expires: message.expiresAt && moment(message.expiresAt),
    Due: (state === 'scheduled' || state === 'retrying') && moment(message.dueAt),
    [state === 'dead' ? 'Dead since' : 'Finished']: finishedAt && moment(finishedAt),
    'Failed attempts': String(message.attempts),
    'Handlers done': doneHandlers.length > 0 && doneHandlers.join(', '),
  });
}

function failure({ attempt, at, handler, name, code, message, stack }: Detail['errors'][number]): Element {
  return h(
    'li',
    {},
    note([`Attempt ${attempt}`, handler, code, moment(at)].filter(Boolean).join(' · ')),
    h('p', {}, h('strong', {}, name), ` ${message}`),
    stack && h('details', {}, h('summary', {}, 'Stack'), h('pre', {}, stack)),
  );
}

function sections(message: Detail): Child {
  const { payload, metadata, errors } = message;
  return [
    fields(message),
    errors.length > 0 && [h('h3', {}, 'Errors, latest first'), h('ol.errors', {}, errors.toReversed().map(failure))],
    h('h3', {}, 'Payload'),
    payload ? [h('pre', { tabindex: '0' }, payload.text), payload.note && note(payload.note)] : note('Masked.'),
    Object.keys(metadata).length > 0 && [h('h3', {}, 'Metadata'), facts(metadata)],
  ];
}

/** Opens a panel with a message's details, which it reads from the server. */
export async function openMessage(context: ViewContext, summary: Message): Promise<void> {
  const { box, id, destination, cursor } = summary;
  const dialog = openDialog('sheet', `Message ${id}`);
  const show = (message: Message, body: Child): void => {
    const buttons = h('div.buttons', {}, messageActions(context, message, dialog.close));
    dialog.show(
      h('header', {}, h('h2', {}, message.eventType), stateBadge(message), button('Close', dialog.close), buttons),
      h('div.body', {}, body),
    );
  };
  show(summary, note('Loading…'));
  try {
    const detail = await read('message', { box, id, destination, cursor });
    show(detail, sections(detail));
  } catch (error) {
    const { title, message } = failureOf(error);
    show(summary, empty(title, message));
  }
}
