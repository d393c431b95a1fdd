import { createHash } from 'node:crypto';
import { SCRIPT, STYLE } from './assets.generated.js';

/**
 * Loads main.js relative to the page. Only the browser knows the page's address: a proxy may have changed the path, and
 * it may or may not end in a slash.
 */
const LOADER = `import(location.origin + location.pathname.replace(/\\/?$/, '/main.js'))`;

const ICON =
  "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 16 16'%3E" +
  "%3Crect width='16' height='16' rx='4' fill='%23c2500f'/%3E%3Cpath d='M4 5h8M4 8h5M4 11h8' stroke='white' stroke-width='1.5'/%3E%3C/svg%3E";

const HTML = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Event Forge</title>
<link rel="icon" href="${ICON}">
<style>${STYLE}</style>
<script type="module">${LOADER}</script>
<body><div id="app"><p class="empty">Loading…</p></div><noscript>The dashboard needs JavaScript.</noscript></body>
</html>`;

const hashOf = (source: string): string => `'sha256-${createHash('sha256').update(source).digest('base64')}'`;

export const SECURITY_HEADERS: Readonly<Record<string, string>> = {
  'content-security-policy': [
    "default-src 'none'",
    `script-src 'self' ${hashOf(LOADER)}`,
    `style-src ${hashOf(STYLE)}`,
    "connect-src 'self'",
    'img-src data:',
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // With no policy allowed, the browser refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'x-frame-options': 'DENY',
  'x-content-type-options': 'nosniff',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-store',
};

export interface Content {
  readonly type: string;
  readonly body: string;
}

export const PAGE: Content = { type: 'text/html', body: HTML };

export const MAIN_SCRIPT: Content = { type: 'text/javascript', body: SCRIPT };
