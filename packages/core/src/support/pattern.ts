/** Whether `text` matches a pattern in which `*` stands for any run of characters. It never backtracks. */
export function matchesPattern(pattern: string, text: string): boolean {
  if (!pattern.includes('*')) return pattern === text;
  const [first = '', ...middle] = pattern.split('*');
  const last = middle.pop() ?? '';
  if (!text.startsWith(first)) return false;
  let at = first.length;
  for (const part of middle) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.length - at >= last.length && text.endsWith(last);
}

/** Whether some event type matches both patterns. */
export function patternsOverlap(one: string, other: string): boolean {
  if (!other.includes('*')) return matchesPattern(one, other);
  if (!one.includes('*')) return matchesPattern(other, one);
  // A `*` in one pattern can match whatever the other has in its middle, so only the starts and ends have to agree.
  const [[head, tail], [otherHead, otherTail]] = [endsOf(one), endsOf(other)];
  return (
    (head.startsWith(otherHead) || otherHead.startsWith(head)) && (tail.endsWith(otherTail) || otherTail.endsWith(tail))
  );
}

function endsOf(pattern: string): [head: string, tail: string] {
  return [pattern.slice(0, pattern.indexOf('*')), pattern.slice(pattern.lastIndexOf('*') + 1)];
}

type Filter = Readonly<{ pattern: string; source: string | null }>;

/** Whether some message matches a filter of each list. A null source stands for any. */
export function filtersOverlap(one: readonly Filter[], other: readonly Filter[]): boolean {
  return one.some((a) =>
    other.some(
      (b) => (a.source === null || b.source === null || a.source === b.source) && patternsOverlap(a.pattern, b.pattern),
    ),
  );
}
