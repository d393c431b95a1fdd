import { failureOf, read, type Answer, type Failure } from './api.js';
import type { Child } from './dom.js';
import { currentRoute } from './routes.js';
import { mountShell } from './shell.js';
import { Samples, type ViewContext } from './view.js';
import { empty } from './widgets.js';

const FIRST_RETRY_MS = 2000;

const draw = mountShell();
const samples = new Samples();
let settings: Answer<'settings'> | undefined;
let context: ViewContext | undefined;
let failure: Failure | undefined;
let latestRefreshId = 0;
let timer: ReturnType<typeof setTimeout> | undefined;

/** Draws the current page. If `content` is undefined, the content on screen is kept. */
function show(content: Child): void {
  draw({ page: currentRoute().page, context, content, failure });
}

async function load(isLatest: () => boolean): Promise<Child> {
  settings ??= await read('settings');
  const overview = await read('overview');
  if (!isLatest()) return undefined;
  samples.add(overview);
  const { page, query } = currentRoute();
  context = { settings, boxes: overview.boxes, samples, query, refresh };
  if (overview.boxes.length > 0) return page.view(context);
  return empty('No boxes yet', 'An outbox or inbox appears here once it has a message or a replica.');
}

/** Only the latest refresh draws its result, so a slow answer cannot replace a newer page. */
async function loadAndDraw(refreshId: number): Promise<void> {
  const outcome = await load(() => refreshId === latestRefreshId).then(
    (content) => ({ content, failed: undefined }),
    (error: unknown) => ({ content: undefined, failed: failureOf(error) }),
  );
  if (refreshId !== latestRefreshId) return;
  failure = outcome.failed;
  show(outcome.content);
  // A hidden tab makes no requests.
  if (!document.hidden) timer = setTimeout(refresh, settings?.refreshIntervalMs ?? FIRST_RETRY_MS);
}

function refresh(): void {
  clearTimeout(timer);
  void loadAndDraw(++latestRefreshId);
}

addEventListener('hashchange', () => {
  show(undefined);
  refresh();
});
document.addEventListener('visibilitychange', () => {
  if (!document.hidden) refresh();
});
show(undefined);
refresh();
