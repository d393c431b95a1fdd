import { asBulkChange } from '../../bulk-change.js';
import type { DefineCommand } from '../../cli.js';
import { withFilter } from '../../flags.js';

const change =
  (name: 'replay' | 'resolve', verb: string, done: string, description: string): DefineCommand =>
  (program, cli) => {
    asBulkChange(withFilter(program.command(name)).description(description), cli, {
      words: [verb, done, 'dead letter'],
      boxes: (flags) => cli.boxes(flags.box),
      count: (box, filter) => box.deadLetters.count(filter),
      apply: (box, filter, options) => box.deadLetters[name](filter, options),
    });
  };

export const replay = change('replay', 'Replay', 'Replayed', 'try them again in their old place, with fresh attempts');
export const resolve = change('resolve', 'Resolve', 'Resolved', 'give them up, which frees their keys');
