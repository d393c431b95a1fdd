import type { ComponentChildren } from 'preact';
import type { Box } from './api.js';
import { amount, boxName, errorText } from './format.js';
import { useRead } from './use-read.js';
import { Time } from './widgets.js';

type Outage = Box['outages'][number];

const SUBJECTS: Record<Outage['subject'], (name: string) => string> = {
  destination: (name) => `The destination ${name}`,
  handler: (name) => `The handler ${name}`,
  consumer: (name) => `The broker of ${name}`,
  store: (name) => `The store of ${boxName(name)}`,
};

function OutageItem({ outage }: { outage: Outage }): ComponentChildren {
  const { subject, name, error, since, lastFailedAt, endedAt, replicas } = outage;
  const last = endedAt ?? lastFailedAt;
  return (
    <li class={endedAt ? 'ended' : undefined}>
      <strong>{`${SUBJECTS[subject](name)} ${endedAt ? 'was' : 'is'} unavailable`}</strong>
      <p>{error ? errorText(error) : "No reason was reported. See the replicas' logs."}</p>
      <p class="note">
        {since && ['Began ', <Time at={since} />, ' · ']}
        {last && [endedAt ? 'ended ' : 'last failed ', <Time at={last} />, ' · ']}
        {replicas.length > 0 ? amount(replicas.length, 'replica') : 'as this replica sees it'}
      </p>
    </li>
  );
}

export const Outages = ({ of }: { of: readonly Outage[] }): ComponentChildren =>
  of.length > 0 && (
    <ul class="outages" aria-label="Outages">
      {of.map((outage) => (
        <OutageItem key={`${outage.subject} ${outage.name} ${outage.endedAt ?? ''}`} outage={outage} />
      ))}
    </ul>
  );

/** While a store does not answer, the replica that serves the page can still say since when, and why. */
export function StoreOutages(): ComponentChildren {
  const { answer } = useRead('store-outages', {}, { quiet: true });
  return answer && <Outages of={answer.outages} />;
}
