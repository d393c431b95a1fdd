import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Logger } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';

export interface HttpResponse {
  readonly status: number;
  /** An object is sent as JSON. */
  readonly body: string | object;
  readonly headers?: Readonly<Record<string, string>>;
}

/** One path on one port. The port starts to listen when its first route is opened. */
export interface Route {
  open(
    methods: readonly string[],
    logger: Logger,
    handle: (request: IncomingMessage) => Promise<HttpResponse>,
  ): Promise<void>;
  /** Removes the route, and resolves once the requests in progress have been answered. */
  close(): Promise<void>;
}

interface OpenRoute {
  readonly path: string;
  readonly respond: (request: IncomingMessage) => Promise<HttpResponse>;
  readonly running: Set<Promise<unknown>>;
}

interface Listener {
  readonly server: Server;
  readonly listening: Promise<unknown>;
  /** Newest first, so that during a reload the new deployment gets the requests. */
  readonly routes: OpenRoute[];
}

/**
 * How long a port's connections may stay open after its last route has closed. Only a sender that has had no response
 * can be cut off then, and it tries again.
 */
const LINGER_MS = 2000;

function send(response: ServerResponse, { status, body, headers }: HttpResponse): void {
  response.writeHead(status, { 'content-type': 'application/json', 'x-content-type-options': 'nosniff', ...headers });
  response.end(typeof body === 'string' ? body : JSON.stringify(body));
}

function listen(host: string, port: number): Listener {
  const routes: OpenRoute[] = [];
  const server = createServer((request, response) => {
    const route = routes.find(({ path }) => path === request.url?.split('?', 1)[0]);
    if (!route) {
      send(response, { status: 404, body: { message: 'No such route.' } });
      return;
    }
    const responding = route.respond(request).then((result) => send(response, result));
    route.running.add(responding);
    void responding.finally(() => route.running.delete(responding));
  });
  server.on('error', () => undefined);
  return { server, routes, listening: once(server.listen(port, host), 'listening') };
}

/**
 * The relay's HTTP servers, one for each host and port. A server stays open while any deployment has a route on it, so
 * no connection is refused during a reload.
 */
export class Listeners {
  private readonly listeners = new Map<string, Listener>();

  route(host: string, port: number, path: string): Route {
    const address = `${host}:${port}`;
    let opened: OpenRoute | undefined;
    return {
      open: async (methods, logger, handle): Promise<void> => {
        const respond = async (request: IncomingMessage): Promise<HttpResponse> => {
          const allow = methods.join(', ');
          if (!methods.includes(request.method ?? ''))
            return { status: 405, body: { message: `Use ${allow}.` }, headers: { allow } };
          return handle(request).catch((error: unknown) => {
            logger.error(`Answering ${path} failed: ${errorLine(error)}`);
            return { status: 500, body: { message: 'The relay could not answer. See its log.' } };
          });
        };
        const listener = this.listeners.get(address) ?? listen(host, port);
        this.listeners.set(address, listener);
        listener.routes.unshift((opened = { path, respond, running: new Set() }));
        await listener.listening.catch((error: unknown) => {
          throw new Error(`The relay cannot listen for ${path}: ${errorLine(error)}. Choose another host or port.`);
        });
      },
      close: async (): Promise<void> => {
        const closing = opened;
        opened = undefined;
        if (closing) await this.remove(address, closing);
      },
    };
  }

  private async remove(address: string, route: OpenRoute): Promise<void> {
    const listener = this.listeners.get(address);
    if (!listener) return;
    const { server, routes } = listener;
    routes.splice(routes.indexOf(route), 1);
    if (routes.length === 0) {
      this.listeners.delete(address);
      server.close();
      setTimeout(() => server.closeAllConnections(), LINGER_MS).unref();
    }
    await Promise.all(route.running);
  }
}
