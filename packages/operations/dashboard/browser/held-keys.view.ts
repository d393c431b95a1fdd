import { read } from './api.js';
import { h } from './dom.js';
import { count } from './format.js';
import { actionsCell, errorCell, keyCell, keyOfMessage, messageCell, placeCell } from './message-columns.js';
import type { View } from './view.js';
import { empty, note, stateBadge, table } from './widgets.js';

export const heldKeys: View = async (context) => {
  const { keys, capped } = await read('held-keys');
  const rows = table(keys, ({ head }) => keyOfMessage(head), [
    { title: 'Key', cell: ({ head }) => [keyCell(head), note(placeCell(head))] },
    { title: 'Waiting', kind: 'number', cell: (key) => count(key.waiting, key.capped) },
    { title: 'Held by', cell: ({ head }) => messageCell(context, head) },
    { title: 'State', cell: ({ head }) => stateBadge(head) },
    { title: 'Latest error', kind: 'wide', cell: ({ head }) => errorCell(head) },
    { title: 'Actions', kind: 'actions', cell: ({ head }) => actionsCell(context, head) },
  ]);
  const none = empty('No held keys', 'A key is held while its first message is dead, retrying or scheduled.');
  return [h('section.card', {}, keys.length > 0 ? rows : none), capped && note('There may be others.')];
};
