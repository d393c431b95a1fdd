import { changing, type Operation } from './operation.js';

export const RESIGN: Operation = changing(String.raw`
return reply(once(function()
  local owner = getJson(K.owners, box.destination)
  if not owner or owner.consumer ~= request.consumer then return end
  owner.keepUntil = 0
  if owner.leases > 0 then
    call('HSET', K.owners, box.destination, cjson.encode(owner))
  else
    call('HDEL', K.owners, box.destination)
  end
end))
`);
