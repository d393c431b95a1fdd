import { changing, type Operation } from './operation.js';
import { REPORTS } from './shared/reports.js';

export const HEARTBEAT: Operation = changing(
  REPORTS,
  String.raw`
return reply(once(function()
  if request.settings then
    call('SADD', K.boxes, box.box)
    call('SET', K.settings, request.settings)
  end
  dropOutdatedReports()
  if request.report then
    local entry = { replica = request.replica, report = request.report, at = stamp(now), keepUntil = stamp(now + request.keepMs) }
    call('HSET', K.reports, request.replica, cjson.encode(entry))
  else
    call('HDEL', K.reports, request.replica)
  end
end))
`,
);
