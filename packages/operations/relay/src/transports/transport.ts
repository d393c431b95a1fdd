import type { Consumer, Publisher } from '../../../../core/src/index.js';
import type { Route } from '../listeners.js';

export interface EndpointContext {
  /** The path of the endpoint's options in the config file, for error messages. */
  readonly path: string;
  /** The config file's folder, from which relative paths start. */
  readonly folder: string;
  /** Registers a function that closes a client once its pipeline has stopped. */
  readonly onClose: (close: () => unknown) => void;
  /** Reserves an HTTP route, and throws if another pipeline has it. Nothing listens until the route is opened. */
  readonly route: (host: string, port: number, path: string) => Route;
}

/** Creates a transport's publisher or its consumer from the options in the config file. */
export interface EndpointFactory<Created = Publisher | Consumer> {
  /** The option that names the exchange, queue, stream or topic, and its default. The AsyncAPI document shows it. */
  readonly address?: readonly [option: string, fallback?: string];
  /** The options that take a function. In the file, each is a JMESPath expression. `*` matches any name. */
  readonly functions?: readonly string[];
  /** It must not connect. The options have not been validated, because the transport's constructor does that. */
  create(options: never, context: EndpointContext): Promise<Created>;
}

/** What the relay knows about one transport. `TRANSPORTS` lists them. */
export interface Transport {
  /** The npm packages that it needs. They are loaded first, so that a missing one gets a clear error. */
  readonly drivers: readonly string[];
  /** Its protocol's name in AsyncAPI. */
  readonly protocol: string;
  /** If the transport wraps the payload in a JSON envelope, the field of that envelope that holds it. */
  readonly envelope?: string;
  readonly publisher: EndpointFactory<Publisher>;
  readonly consumer?: EndpointFactory<Consumer>;
}
