import { once } from 'node:events';
import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Logger } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';

export interface Answer {
  readonly status: number;
  /** An object goes as JSON. */
  readonly body: string | object;
  readonly headers?: Readonly<Record<string, string>>;
}

export interface Route {
  open(
    methods: readonly string[],
    logger: Logger,
    answer: (request: IncomingMessage) => Promise<Answer>,
  ): Promise<void>;
  /** Resolves once the requests that it is answering have ended. */
  close(): Promise<void>;
}

interface Served {
  readonly path: string;
  readonly respond: (request: IncomingMessage) => Promise<Answer>;
  readonly running: Set<Promise<unknown>>;
}

interface Listener {
  readonly server: Server;
  readonly listening: Promise<unknown>;
  /** Newest first. */
  readonly routes: Served[];
}

/** After the last route has closed. Only a sender that has not been answered can be cut off, and it tries again. */
const LINGER_MS = 2000;

function send(response: ServerResponse, { status, body, headers }: Answer): void {
  response.writeHead(status, { 'content-type': 'application/json', 'x-content-type-options': 'nosniff', ...headers });
  response.end(typeof body === 'string' ? body : JSON.stringify(body));
}

function listen(host: string, port: number): Listener {
  const routes: Served[] = [];
  const server = createServer((request, response) => {
    const route = routes.find(({ path }) => path === request.url?.split('?', 1)[0]);
    if (!route) {
      send(response, { status: 404, body: { message: 'No such route.' } });
      return;
    }
    const answering = route.respond(request).then((answer) => send(response, answer));
    route.running.add(answering);
    void answering.finally(() => route.running.delete(answering));
  });
  server.on('error', () => undefined);
  return { server, routes, listening: once(server.listen(port, host), 'listening') };
}

/** The relay's ports. One stays open while any config has a route on it, so a reload refuses no connection. */
export class Listeners {
  private readonly listeners = new Map<string, Listener>();

  route(host: string, port: number, path: string): Route {
    const address = `${host}:${port}`;
    let served: Served | undefined;
    return {
      open: async (methods, logger, answer): Promise<void> => {
        const respond = async (request: IncomingMessage): Promise<Answer> => {
          const allow = methods.join(', ');
          if (!methods.includes(request.method ?? ''))
            return { status: 405, body: { message: `Use ${allow}.` }, headers: { allow } };
          return answer(request).catch((error: unknown) => {
            logger.error(`Answering ${path} failed: ${errorLine(error)}`);
            return { status: 500, body: { message: 'The relay could not answer. See its log.' } };
          });
        };
        const listener = this.listeners.get(address) ?? listen(host, port);
        this.listeners.set(address, listener);
        listener.routes.unshift((served = { path, respond, running: new Set() }));
        await listener.listening.catch((error: unknown) => {
          throw new Error(`The relay cannot listen for ${path}: ${errorLine(error)}. Choose another host or port.`);
        });
      },
      close: async (): Promise<void> => {
        const closing = served;
        served = undefined;
        if (closing) await this.remove(address, closing);
      },
    };
  }

  private async remove(address: string, served: Served): Promise<void> {
    const listener = this.listeners.get(address);
    if (!listener) return;
    const { server, routes } = listener;
    routes.splice(routes.indexOf(served), 1);
    if (routes.length === 0) {
      this.listeners.delete(address);
      server.close();
      setTimeout(() => server.closeAllConnections(), LINGER_MS).unref();
    }
    await Promise.all(served.running);
  }
}
