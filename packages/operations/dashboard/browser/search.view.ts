import { read } from './api.js';
import { h } from './dom.js';
import { amount } from './format.js';
import { actionsCell, errorCell, keyCell, keyOfMessage, messageCell, placeCell } from './message-columns.js';
import type { View } from './view.js';
import { empty, note, stateBadge, table, time } from './widgets.js';

const HINT =
  "Give a whole id, key, aggregate id, sender's id or tenant. What was delivered is found only while a history keeps it.";

export const search: View = async (context) => {
  const { text } = context.query;
  if (!text) return h('section.card', {}, empty('Find a message', HINT));
  const { messages, capped } = await read('search', { text });
  const rows = table(messages, keyOfMessage, [
    { title: 'Message', cell: (message) => messageCell(context, message) },
    { title: 'Key', cell: (message) => [keyCell(message), note(placeCell(message))] },
    { title: 'State', cell: stateBadge },
    { title: 'Latest error', kind: 'wide', cell: errorCell },
    { title: 'Created', kind: 'number', cell: ({ createdAt }) => time(createdAt) },
    { title: 'Actions', kind: 'actions', cell: (message) => actionsCell(context, message) },
  ]);
  const header = h('header', {}, h('h2', {}, `${amount(messages.length, 'message')} for ${text}`));
  return [
    h('section.card', {}, header, messages.length > 0 ? rows : empty('Nothing found', HINT)),
    capped && note('There may be others: a search looks only so far.'),
  ];
};
