import { readBoxName, toJson } from '../../../admin/src/internal.js';
import {
  importDryRun,
  requireOutbox,
  type DeclaredBox,
  type DryRun,
  type Outcome,
  type Sample,
} from '../../../relay/src/internal.js';
import type { Cli, DefineCommand } from '../cli.js';
import { CommandError, EXIT } from '../exit.js';
import { boxOption, filterOf, limitOption, once, stateOption, withFilter, type FilterFlags } from '../flags.js';
import { pagesOf } from '../listing.js';

type DryRunFlags = FilterFlags & { readonly sample?: string; readonly limit: number };

function chosenBoxes({ boxes }: DryRun, given: string | undefined): DeclaredBox[] {
  const wanted = given === undefined ? undefined : readBoxName(given, '--box');
  const outboxes = boxes.filter(({ kind }) => kind === 'outbox');
  const chosen = wanted ? boxes.filter(({ box }) => box === wanted) : outboxes.length > 0 ? outboxes : [...boxes];
  if (chosen.length > 0) return chosen;
  const known = boxes.map(({ box }) => box).join(', ') || 'none';
  throw new CommandError(EXIT.notFound, `The config file has no ${wanted ?? 'pipelines'}. Its boxes: ${known}.`);
}

async function* waitingIn(
  cli: Cli,
  { box, kind }: DeclaredBox,
  ids: string[],
  flags: DryRunFlags,
): AsyncGenerator<Sample[]> {
  if (kind === 'inbox') throw new CommandError(EXIT.usage, `What is in ${box} has passed its pipeline. Give --sample.`);
  const admin = (await cli.admin()).box(box);
  requireOutbox((await cli.connect()).store, box);
  const filter = filterOf(ids, flags);
  const { sampleOfStored } = await importDryRun();
  for await (const page of pagesOf(cli, [admin], flags.limit, (_, paging) => admin.list({ ...filter, ...paging }))) {
    yield page.messages.map(sampleOfStored);
  }
}

function lineOf({ box, id, eventType, destination, pipeline, outcome, payload, error }: Outcome): string {
  const route = [`${id} (${eventType})`, destination, pipeline && `pipeline ${pipeline}`].filter(Boolean).join(' -> ');
  const words: Record<Outcome['outcome'], () => string> = {
    unchanged: () => 'passes unchanged',
    transformed: () => `becomes ${toJson(payload)}`,
    filtered: () => 'is filtered out',
    failed: () => `${box.startsWith('inbox') ? 'is set aside' : 'becomes a dead letter'}. ${error ?? ''}`,
    noPipeline: () => 'waits for another process, since no pipeline takes it',
    noRoute: () => 'has no route, so the app would refuse it',
  };
  return `${box}: ${route}: ${words[outcome]()}`;
}

/** Prints what would happen to each message. It changes nothing in the store. */
async function printOutcomes(cli: Cli, ids: string[], flags: DryRunFlags): Promise<void> {
  if (flags.sample !== undefined && Object.keys(filterOf(ids, flags)).length > 0) {
    throw new CommandError(EXIT.usage, 'Ids and filters select waiting messages, so they cannot go with --sample.');
  }
  const { DryRun, loadSamples } = await importDryRun();
  const run = await DryRun.load(cli.configPath(), cli.env);
  const samples = flags.sample === undefined ? undefined : await loadSamples(flags.sample, () => cli.terminal.input());
  let tried = 0;
  for (const box of chosenBoxes(run, flags.box)) {
    for await (const page of samples ? [samples] : waitingIn(cli, box, ids, flags)) {
      const outcomes = page.flatMap((message) => run.try(box, message));
      tried += page.length;
      if (outcomes.some(({ outcome }) => outcome === 'failed' || outcome === 'noRoute')) cli.exitCode = EXIT.failed;
      await cli.terminal.print(outcomes.map((one) => (cli.flags.json ? toJson(one) : lineOf(one))));
    }
  }
  if (tried === 0)
    cli.terminal.note(samples ? 'There are no samples.' : 'No such message is waiting. To try one, give --sample.');
}

export const dryRun: DefineCommand = (program, cli) => {
  withFilter(program.command('dry-run'), boxOption("the config file's outboxes"))
    .description('show what the routes, filters and transforms would do with waiting messages, and send nothing')
    .option('--sample <file>', 'try these messages instead: JSON or JSON Lines, or - for standard input', once)
    .addOption(stateOption('such as pending, or dead'))
    .addOption(limitOption())
    .action((ids: string[], flags: DryRunFlags) => printOutcomes(cli, ids, flags));
};
