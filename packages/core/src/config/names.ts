import { refuse, text, type Reader } from './readers.js';

/** The default name of a box or a destination. */
export const DEFAULT_NAME = 'default';

/** The default CloudEvents `source` of a publisher. */
export const DEFAULT_SOURCE = 'event-forge';

/** Reads the name of a box or of a destination. */
export const readName: Reader<string> = (value, path) =>
  typeof value === 'string' && /^[\w.:@/-]{1,100}$/.test(value)
    ? value
    : refuse(path, value, 'up to 100 letters, digits and _ . : @ / -');

/** Reads a publisher's `source` option. */
export const readSource: Reader<string> = (value, path) => {
  const source = text(512)(value, path);
  return /^(?:[\w.~:/?#@!$&'()*+,;=-]|%[\da-f]{2})+$/i.test(source)
    ? source
    : refuse(path, value, "a URI reference, such as 'shop' or '/shop/orders'");
};

/** An inbox keeps ticks in a queue of their own, where no other handler, and no replica of an older release, looks. */
export const RECURRING_DESTINATION = 'recurring';

/** The event type of a recurring job's bookmark. Its id is this, a dot and the job's name. */
export const BOOKMARK_TYPE = 'recurring-bookmark';
