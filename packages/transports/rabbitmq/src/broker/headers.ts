/** The prefix that the CloudEvents AMQP binding prefers. */
export const ATTRIBUTE_PREFIX = 'cloudEvents_';

const ADDED_ON_THE_WAY =
  /^(?:B?CC$|timestamp_in_ms$|x-(?:death$|(?:first|last)-death-|(?:delivery|acquired)-count$|received-from$|shovelled|stream-offset$|event-forge-))/;

/** Whether a header of a delivery belongs to the broker or the side queue rather than to the message. */
export function isAddedOnTheWay(name: string): boolean {
  return ADDED_ON_THE_WAY.test(name);
}

/** `CC` and `BCC` add routing keys, and the broker and its plugins give meanings to ever more `x-` headers. */
export function isPlainHeader(name: string): boolean {
  return !/^(?:b?cc$|x-)/i.test(name) && !isAddedOnTheWay(name);
}
