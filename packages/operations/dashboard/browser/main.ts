import { failureOf, read, type Answer, type Failure } from './api.js';
import type { Child } from './dom.js';
import { currentRoute } from './routes.js';
import { Samples } from './samples.js';
import { mountShell } from './shell.js';
import type { Scene } from './view.js';
import { empty } from './widgets.js';

const FIRST_RETRY_MS = 2000;

const draw = mountShell();
const samples = new Samples();
let settings: Answer<'settings'> | undefined;
let scene: Scene | undefined;
let failure: Failure | undefined;
let latestTurn = 0;
let timer: ReturnType<typeof setTimeout> | undefined;

/** Without content, what is there stays. */
function show(content: Child): void {
  draw({ page: currentRoute().page, scene, content, failure });
}

async function load(isLatest: () => boolean): Promise<Child> {
  settings ??= await read('settings');
  const overview = await read('overview');
  if (!isLatest()) return undefined;
  samples.add(overview);
  const { page, query } = currentRoute();
  scene = { settings, boxes: overview.boxes, samples, query, refresh };
  if (overview.boxes.length > 0) return page.view(scene);
  return empty('No boxes yet', 'An outbox or inbox appears here once it has a message or a replica.');
}

/** Only the latest turn draws, so a slow answer cannot cover a newer page. */
async function takeTurn(turn: number): Promise<void> {
  const outcome = await load(() => turn === latestTurn).then(
    (content) => ({ content, failed: undefined }),
    (error: unknown) => ({ content: undefined, failed: failureOf(error) }),
  );
  if (turn !== latestTurn) return;
  failure = outcome.failed;
  show(outcome.content);
  // A tab that nobody sees asks nothing.
  if (!document.hidden) timer = setTimeout(refresh, settings?.refreshIntervalMs ?? FIRST_RETRY_MS);
}

function refresh(): void {
  clearTimeout(timer);
  void takeTurn(++latestTurn);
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
