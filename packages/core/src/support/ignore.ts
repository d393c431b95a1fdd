/** A callback for a result, an error or an event that does not matter. */
export const ignore = (): undefined => undefined;
