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

/** False if no text matches both patterns. If both have a `*`, only what comes before the first and after the last counts. */
export function patternsMayOverlap(one: string, other: string): boolean {
  if (!one.includes('*')) return matchesPattern(other, one);
  if (!other.includes('*')) return matchesPattern(one, other);
  const start = (pattern: string): string => pattern.slice(0, pattern.indexOf('*'));
  const end = (pattern: string): string => pattern.slice(pattern.lastIndexOf('*') + 1);
  return (
    (start(one).startsWith(start(other)) || start(other).startsWith(start(one))) &&
    (end(one).endsWith(end(other)) || end(other).endsWith(end(one)))
  );
}
