import type { IncomingHttpHeaders } from 'node:http';
import { SetMetadata, UnsupportedMediaTypeException } from '@nestjs/common';

interface FastifyRequest {
  readonly raw: { readonly headers: IncomingHttpHeaders };
  readonly routeOptions: { readonly config?: { readonly eventForgeWebhook?: boolean } };
}

type Done = (error: Error | null) => void;

/** As much of a Fastify instance as is used here. */
export interface Fastify {
  addHook(name: 'onRequest', hook: (request: FastifyRequest, reply: unknown, done: () => void) => void): unknown;
  hasContentTypeParser(type: string): boolean;
  addContentTypeParser(type: string, parser: (request: FastifyRequest, body: unknown, done: Done) => void): unknown;
}

const UNPARSED = 'application/x-event-forge-unparsed';

const isWebhook = ({ routeOptions }: FastifyRequest): boolean => routeOptions.config?.eventForgeWebhook === true;

/** What `@RouteConfig` does, without importing the Fastify platform into an Express app. */
export function UnparsedOnFastify(): MethodDecorator {
  return SetMetadata('__fastify_route_config__', { eventForgeWebhook: true });
}

/**
 * Fastify parses a body, or refuses its type, before any controller runs, and has no parsers per route. So a webhook
 * is given a content type whose parser reads nothing. Other routes stay as they were.
 */
export function leaveWebhooksUnparsed(fastify: Fastify): void {
  if (fastify.hasContentTypeParser(UNPARSED)) return;
  fastify.addContentTypeParser(UNPARSED, (request, _, done) => {
    done(isWebhook(request) ? null : new UnsupportedMediaTypeException());
  });
  fastify.addHook('onRequest', (request, _, done) => {
    if (isWebhook(request)) request.raw.headers['content-type'] = UNPARSED;
    done();
  });
}
