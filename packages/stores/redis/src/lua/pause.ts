import { changing, reading, type Operation } from './operation.js';

/** The whole box is the empty destination. */
export const SET_PAUSED: Operation = changing(String.raw`
return reply(once(function()
  if request.paused then
    call('SADD', K.boxes, box.box)
    call('SADD', K.pauses, request.destination)
  else
    call('SREM', K.pauses, request.destination)
  end
end))
`);

export const PAUSED: Operation = reading(String.raw`
return reply(call('SMEMBERS', K.pauses))
`);
