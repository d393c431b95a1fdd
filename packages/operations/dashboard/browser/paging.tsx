import type { ComponentChildren, RefObject } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { href } from './address.js';
import type { Message } from './api.js';
import { keyOfMessage } from './message-columns.js';
import { usePage } from './page-context.js';
import { Table, type Column } from './table.js';
import type { Reading } from './use-read.js';
import { Card, Empty, Loading } from './widgets.js';

/** Brings the top of an element into view when other content, named by `subject`, has loaded in it. */
export function useScrollToTop(subject: string, loaded: boolean): RefObject<HTMLElement | null> {
  const element = useRef<HTMLElement>(null);
  const shown = useRef(subject);
  useLayoutEffect(() => {
    if (!loaded || shown.current === subject) return;
    shown.current = subject;
    const top = element.current?.getBoundingClientRect().top ?? 0;
    if (top < 0 || top > innerHeight * 0.75) element.current?.scrollIntoView();
  }, [subject, loaded]);
  return element;
}

/** The links to the first and the next page. The address keeps the place in `parameter`. */
export function Pager({ next, parameter = 'after' }: { next: string | null; parameter?: string }): ComponentChildren {
  const { path, query } = usePage();
  if (query[parameter] === undefined && next === null) return null;
  return (
    <footer>
      {query[parameter] !== undefined && <a href={href(path, { ...query, [parameter]: undefined })}>First page</a>}
      {next !== null && <a href={href(path, { ...query, [parameter]: next })}>Next page</a>}
    </footer>
  );
}

interface PagedMessagesProps {
  /** A read that was given the address's `after`. */
  readonly page: Reading<{ readonly messages: readonly Message[]; readonly next: string | null }>;
  readonly columns: readonly Column<Message>[];
  readonly title: ComponentChildren;
  readonly about?: ComponentChildren;
  /** Buttons that act on the listed messages. They are shown only together with those messages. */
  readonly actions?: ComponentChildren;
  /** Stands between the heading and the messages. */
  readonly notice?: ComponentChildren;
  /** Names what is listed, such as a cause. When it changes, the card scrolls into view, as it does for a next page. */
  readonly subject?: string;
  /** What to say if there are no messages, and no next page. */
  readonly whenEmpty: string;
}

/** A card with one page of messages. */
export function PagedMessages({
  page,
  columns,
  title,
  about,
  actions,
  notice,
  subject,
  whenEmpty,
}: PagedMessagesProps): ComponentChildren {
  const { answer } = page;
  const card = useScrollToTop(JSON.stringify([usePage().query.after, subject]), answer !== undefined);
  return (
    <Card title={title} about={about} actions={answer && actions} sectionRef={card}>
      {notice}
      {!answer && <Loading of={page} />}
      {answer?.messages.length === 0 && (
        <Empty title="None here">{answer.next === null ? whenEmpty : 'There may be some on the next page.'}</Empty>
      )}
      {answer && answer.messages.length > 0 && <Table rows={answer.messages} keyOf={keyOfMessage} columns={columns} />}
      {answer && <Pager next={answer.next} />}
    </Card>
  );
}
