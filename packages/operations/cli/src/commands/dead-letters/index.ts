import type { DefineCommand } from '../../cli.js';
import { causes } from './causes.js';
import { replay, resolve } from './change.js';
import { list } from './list.js';
import { show } from './show.js';

export const deadLetters: DefineCommand = (program, cli) => {
  const group = program.command('dead-letters').description('list, show, replay and resolve dead letters');
  for (const define of [causes, list, show, replay, resolve]) define(group, cli);
};
