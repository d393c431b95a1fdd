import { errorLine, type Finding } from '../../../core/src/internal.js';
import { amount } from './format.js';
import { handlerNameFindings } from './handler-names.js';
import { heldKeysOf } from './held-keys.js';
import { openBox, type AdminContext, type OpenBox } from './open-box.js';
import { statusOf, type BoxStatus } from './status.js';
import { unattendedIn, type UnattendedWork } from './unattended.js';

const ALL_CLEAR = {
  unattended: 'No message waits for a replica.',
  'held-keys': 'No failure was found to hold up a key.',
};

const warning = (check: string, message: string, fix: string): Finding => ({ check, level: 'warn', message, fix });

function unattendedFinding({ box, destinations }: BoxStatus, work: UnattendedWork): Finding {
  const { destination, reason, eventType = '' } = work;
  const messages = amount(work.count, 'message', work.capped);
  const explanations: Record<UnattendedWork['reason'], [problem: string, fix: string]> = {
    noReplica: [`no replica polls for ${messages}`, 'Start a replica or a relay that has this destination.'],
    noHandler: [
      `no replica takes ${messages} of type ${eventType}`,
      'Deploy a handler for that type, or end the outage that its handler is waiting out.',
    ],
    retryOff: [`retry is off on every replica, for ${messages} that failed`, 'Set inbox.config.enableRetry to true.'],
  };
  const [problem, fix] = explanations[reason];
  // A paused destination is waiting on purpose, so it is only a warning.
  const paused = destinations.some((one) => one.destination === destination && one.paused);
  return { check: 'unattended', level: paused ? 'warn' : 'fail', message: `${box}, ${destination}: ${problem}.`, fix };
}

function* statusFindings({ box, paused, dead, cappedCounts, destinations, replicas }: BoxStatus): Generator<Finding> {
  if (paused) yield warning('paused', `${box} is paused.`, `Run: event-forge resume --box ${box}`);
  for (const { destination, ...one } of destinations) {
    const where = `${box}, ${destination}`;
    if (one.paused && !paused) {
      yield warning(
        'paused',
        `${where} is paused.`,
        `Run: event-forge resume --box ${box} --destination ${destination}`,
      );
    }
    if (one.unavailable) {
      const fix = "Bring it back; the replicas' logs have the error. Delivery resumes unaided.";
      yield { check: 'outage', level: 'fail', message: `${where} is unavailable.`, fix };
    }
  }
  for (const { host, pid, lastSeenSeconds } of replicas.filter(({ live }) => !live)) {
    const message = `${box}: ${host} (pid ${pid}) has been silent for ${Math.round(lastSeenSeconds)} s.`;
    const fix =
      'See whether it crashed, froze, or was stopped without app.enableShutdownHooks(). Others take over its messages.';
    yield warning('replicas', message, fix);
  }
  if (dead > 0) {
    const message = `${box} has ${amount(dead, 'dead letter', cappedCounts.includes('dead'))}.`;
    yield warning('dead-letters', message, `Run: event-forge dead-letters causes --box ${box}`);
  }
}

async function heldKeyFindings(open: OpenBox): Promise<Finding[]> {
  const { keys, capped } = await heldKeysOf(open);
  const failed = keys.filter(({ head }) => head.state !== 'scheduled');
  const [worst] = failed;
  if (!worst) return [];
  const { box } = open.info;
  const message =
    `${box} has ${amount(failed.length, 'held key', capped)}. ${worst.key} has ` +
    `${amount(worst.waiting, 'message', worst.capped)} behind ${worst.head.id}, which is ${worst.head.state}.`;
  const fix = `Mend the cause, then replay or resolve what is dead. To see each: event-forge held-keys --box ${box}`;
  return [warning('held-keys', message, fix)];
}

/** Runs the checks of `doctor` that concern the boxes, and so are the same for every store. */
export async function examineBoxes(context: AdminContext): Promise<Finding[]> {
  const findings: Finding[] = [];
  try {
    for (const info of await context.boxes()) {
      const open = openBox(context, info);
      const status = await statusOf(open);
      findings.push(...(await unattendedIn(open, status)).map((work) => unattendedFinding(status, work)));
      findings.push(...(await handlerNameFindings(open)));
      findings.push(...(await heldKeyFindings(open)), ...statusFindings(status));
    }
  } catch (error) {
    const message = `The boxes could not be read: ${errorLine(error)}`;
    return [
      ...findings,
      { check: 'boxes', level: 'fail', message, fix: 'Mend what the error names, and check again.' },
    ];
  }
  const clear = Object.entries(ALL_CLEAR).filter(([name]) => !findings.some(({ check }) => check === name));
  return [...clear.map(([check, message]): Finding => ({ check, level: 'ok', message })), ...findings];
}
