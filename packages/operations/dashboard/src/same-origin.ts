import type { IncomingHttpHeaders } from 'node:http';
import { ForbiddenException } from '@nestjs/common';

function isOwn({ origin, host, ':authority': authority, 'sec-fetch-site': site }: IncomingHttpHeaders): boolean {
  if (site !== undefined) return site === 'same-origin';
  // Over plain HTTP a browser tells only the origin. X-Forwarded-Host proves nothing, since a script can set it.
  return origin === undefined || (URL.canParse(origin) && new URL(origin).host === (host ?? authority));
}

/**
 * A guard that trusts a cookie also lets in what another site makes the browser send. No form, link or image can set
 * a header, and a script that the app's CORS rules allow to is given away by its origin.
 */
export function refuseCrossSite(headers: IncomingHttpHeaders): void {
  if (headers['x-event-forge'] === 'dashboard' && isOwn(headers)) return;
  throw new ForbiddenException(
    "Only the dashboard's own page may ask this. Behind a proxy, use HTTPS or pass the Host header on.",
  );
}
