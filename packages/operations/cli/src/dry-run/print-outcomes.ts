import { attachStoredPayload, JSON_CONTENT_TYPE } from '../../../../core/src/internal.js';
import { readBoxName, toJson } from '../../../admin/src/internal.js';
import type { Cli } from '../cli.js';
import type { DeclaredBox } from '../config/boxes.js';
import { ConfigFile } from '../config/config-file.js';
import { decodeText, failIn, readText } from '../config/read-text.js';
import { CommandError, EXIT } from '../exit.js';
import { filterOf, type FilterFlags } from '../flags.js';
import { pagesOf } from '../listing.js';
import { exactJson } from '../relay/shaping/numbers.js';
import { requireOutbox } from '../stores/index.js';
import { Rehearsal, type Outcome } from './rehearsal.js';
import { readSamples, type Sample } from './samples.js';

export type Flags = FilterFlags & { readonly sample?: string; readonly limit: number };

function chosenBoxes({ boxes }: Rehearsal, given: string | undefined): DeclaredBox[] {
  const wanted = given === undefined ? undefined : readBoxName(given, '--box');
  const outboxes = boxes.filter(({ kind }) => kind === 'outbox');
  const chosen = wanted ? boxes.filter(({ box }) => box === wanted) : outboxes.length > 0 ? outboxes : [...boxes];
  if (chosen.length > 0) return chosen;
  const known = boxes.map(({ box }) => box).join(', ') || 'none';
  throw new CommandError(EXIT.notFound, `The config file has no ${wanted ?? 'pipelines'}. Its boxes: ${known}.`);
}

async function samplesIn({ terminal }: Cli, path: string): Promise<Sample[]> {
  const fail = failIn(path === '-' ? 'Standard input' : path);
  return readSamples(path === '-' ? decodeText(await terminal.input(), fail) : await readText(path), fail);
}

async function* waitingIn(cli: Cli, { box, kind }: DeclaredBox, ids: string[], flags: Flags): AsyncGenerator<Sample[]> {
  if (kind === 'inbox') throw new CommandError(EXIT.usage, `What is in ${box} has passed its pipeline. Give --sample.`);
  const admin = (await cli.admin()).box(box);
  requireOutbox((await cli.connect()).store, box);
  const filter = filterOf(ids, flags);
  for await (const page of pagesOf(cli, [admin], flags.limit, (_, paging) => admin.list({ ...filter, ...paging }))) {
    yield page.messages.map((message) => {
      const { payload, payloadEncoding, contentType = JSON_CONTENT_TYPE } = message;
      const body = payloadEncoding ? Buffer.from(payload as string, 'base64') : exactJson(payload);
      attachStoredPayload(message, { contentType, body });
      return message;
    });
  }
}

function lineOf({ box, id, eventType, destination, pipeline, outcome, payload, error }: Outcome): string {
  const way = [`${id} (${eventType})`, destination, pipeline && `pipeline ${pipeline}`].filter(Boolean).join(' -> ');
  const words: Record<Outcome['outcome'], () => string> = {
    unchanged: () => 'passes unchanged',
    transformed: () => `becomes ${toJson(payload)}`,
    filtered: () => 'is filtered out',
    failed: () => `${box.startsWith('inbox') ? 'is set aside' : 'becomes a dead letter'}. ${error ?? ''}`,
    noPipeline: () => 'waits for another process, since no pipeline takes it',
    noRoute: () => 'has no route, so the app would refuse it',
  };
  return `${box}: ${way}: ${words[outcome]()}`;
}

/** Prints what would become of each message. It only reads. */
export async function printOutcomes(cli: Cli, ids: string[], flags: Flags): Promise<void> {
  if (flags.sample !== undefined && Object.keys(filterOf(ids, flags)).length > 0) {
    throw new CommandError(EXIT.usage, 'Ids and filters select waiting messages, so they cannot go with --sample.');
  }
  const file = await ConfigFile.load(cli.configPath(), cli.env);
  const rehearsal = await Rehearsal.of(file);
  const samples = flags.sample === undefined ? undefined : await samplesIn(cli, flags.sample);
  let tried = 0;
  for (const box of chosenBoxes(rehearsal, flags.box)) {
    for await (const page of samples ? [samples] : waitingIn(cli, box, ids, flags)) {
      const outcomes = page.flatMap((message) => rehearsal.try(box, message));
      tried += page.length;
      if (outcomes.some(({ outcome }) => outcome === 'failed' || outcome === 'noRoute')) cli.exitCode = EXIT.failed;
      await cli.terminal.print(outcomes.map((one) => (cli.flags.json ? toJson(one) : lineOf(one))));
    }
  }
  if (tried === 0)
    cli.terminal.note(samples ? 'There are no samples.' : 'No such message is waiting. To try one, give --sample.');
}
