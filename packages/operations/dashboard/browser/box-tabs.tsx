import { Fragment, type ComponentChildren } from 'preact';
import { useLayoutEffect } from 'preact/hooks';
import { address, href, replaceAddress } from './address.js';
import type { Box, Query } from './api.js';
import { boxName } from './format.js';
import { usePage } from './page-context.js';
import { Card, Empty } from './widgets.js';

/**
 * The name of the box in the address, or else of the first that is `preferred`. That choice goes into the address.
 * Otherwise, emptying the box would switch to another, whose buttons would appear in the same place.
 */
export function useChosenBox(preferred: (box: Box) => boolean = () => true): string {
  const { boxes, path, query } = usePage();
  const box = query.box ?? (boxes.find(preferred) ?? boxes[0])?.box ?? '';
  useLayoutEffect(() => {
    if (query.box === undefined && !address.value.message) replaceAddress(href(path, { ...query, box }));
  });
  return box;
}

interface BoxTabsProps {
  readonly current: string;
  /** The parameters that stay in the address when another box is chosen. */
  readonly keep?: Query;
  readonly countOf?: (box: Box) => string;
  /** The content for the current box. It is drawn afresh for each box, and only for one that exists. */
  readonly children: ComponentChildren;
}

export function BoxTabs({ current, keep, countOf, children }: BoxTabsProps): ComponentChildren {
  const { boxes, path } = usePage();
  return (
    <>
      <nav class="tabs" aria-label="Boxes">
        {boxes.map((one) => (
          <a
            key={one.box}
            href={href(path, { box: one.box, ...keep })}
            aria-current={one.box === current ? 'true' : undefined}
          >
            {boxName(one.box)}
            {countOf && <span class="count">{countOf(one)}</span>}
          </a>
        ))}
      </nav>
      {boxes.some(({ box }) => box === current) ? (
        <Fragment key={current}>{children}</Fragment>
      ) : (
        <Card>
          <Empty title={`There is no box ${current}`}>
            It may have been renamed or removed. Choose one of those above.
          </Empty>
        </Card>
      )}
    </>
  );
}
