import { format, median, type Row } from './figures.js';

const CHARTED = ['live-keys', 'burst', 'drain', 'keyed', 'hot-key', 'stuck-key', 'old-snapshot'];
const COLOURS: Record<string, string | undefined> = {
  'event-forge': '#1f6feb',
  'event-forge-defaults': '#8ab4f8',
  'bare-sql': '#d0d7de',
};
const [WIDTH, LABELS, BARS, LINE] = [760, 290, 400, 18];

/** Draws an SVG chart of messages a second, with a linear scale for each workload. */
export function chart(rows: readonly Row[]): string {
  const charted = CHARTED.flatMap((name) =>
    rows.filter(({ store, workload }) => store === 'postgres' && workload === name),
  );
  const parts = [
    '<text x="12" y="24" font-weight="600" font-size="15">Messages delivered per second, each workload on its own scale</text>',
  ];
  let y = 36;
  charted.forEach((row, index) => {
    const first = row.workload !== charted[index - 1]?.workload;
    y += first ? LINE + 10 : LINE;
    const rate = median(row, 'perSecond');
    const most = Math.max(...charted.filter(({ workload }) => workload === row.workload).map((one) => median(one)));
    const length = Math.max(Math.round((rate / most) * BARS), 1);
    if (first) parts.push(`<text x="12" y="${y}" font-weight="600">${row.workload}</text>`);
    parts.push(
      `<text x="${LABELS - 8}" y="${y}" text-anchor="end">${row.contender}</text>`,
      `<rect x="${LABELS}" y="${y - 11}" width="${length}" height="13" fill="${COLOURS[row.contender] ?? '#6e7781'}"/>`,
      `<text x="${LABELS + length + 6}" y="${y}">${format(rate)}</text>`,
    );
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 16}" font-family="sans-serif" font-size="12" fill="#1f2328">
<rect width="100%" height="100%" fill="#fff"/>
${parts.join('\n')}
</svg>
`;
}
