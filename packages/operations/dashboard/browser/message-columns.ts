import { messageActions } from './actions.js';
import type { Message } from './api.js';
import { button, h, type Child } from './dom.js';
import { boxName } from './format.js';
import { openMessage } from './message-sheet.js';
import type { ViewContext } from './view.js';
import { href } from './widgets.js';

export const keyOfMessage = ({ box, cursor }: Message): string => `${box} ${cursor}`;

export function messageCell(context: ViewContext, message: Message): Child {
  const { eventType, id } = message;
  const attributes = { class: 'link', 'aria-label': `${eventType} ${id}`, 'aria-haspopup': 'dialog' };
  return [button(eventType, () => openMessage(context, message), attributes), h('code.id', { title: id }, id)];
}

export const keyCell = ({ key }: Message): Child =>
  key === null ? h('span.faint', {}, 'none') : h('a.key', { href: href('search', { text: key }) }, key);

export const placeCell = ({ box, destination }: Pick<Message, 'box' | 'destination'>): Child =>
  destination === 'default' ? boxName(box) : `${boxName(box)} → ${destination}`;

export function errorCell({ errors }: Message): Child {
  const error = errors.at(-1);
  return error && h('span.clamped', {}, `${error.name}: ${error.message}`);
}

export const actionsCell = (context: ViewContext, message: Message): Child =>
  h('div.buttons', {}, messageActions(context, message));
