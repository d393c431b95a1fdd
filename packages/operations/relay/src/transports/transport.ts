import type { Consumer, Publisher } from '../../../../core/src/index.js';
import type { Route } from '../listeners.js';

export interface MakeContext {
  /** Of the options, for errors. */
  readonly path: string;
  /** Closes a client once its pipeline has stopped. */
  readonly onClose: (close: () => unknown) => void;
  /** Refuses a route that another pipeline has. It listens only once it is opened. */
  readonly route: (host: string, port: number, path: string) => Route;
}

/** A transport's publisher or consumer. */
export interface End<Made = Publisher | Consumer> {
  /** The option that names its exchange, queue, stream or topic, and that option's default. */
  readonly address?: readonly [option: string, fallback?: string];
  /** The options that take a function, for which the file has a JMESPath expression. `*` is any name. */
  readonly functions?: readonly string[];
  /** It connects to nothing. The options are unchecked, since the transport's own reader checks them. */
  make(options: never, context: MakeContext): Promise<Made>;
}

/** One row of the table of transports. */
export interface Transport {
  /** The packages that it needs. */
  readonly drivers: readonly string[];
  /** As AsyncAPI names it. */
  readonly protocol: string;
  /** The field of the JSON body that has the payload, where the payload is not the body itself. */
  readonly envelope?: string;
  readonly publisher: End<Publisher>;
  readonly consumer?: End<Consumer>;
}
