import { reading, type Operation } from './operation.js';
import { REPORTS } from './shared/reports.js';

export const BOX_NAMES: Operation = reading(String.raw`
return reply(call('SMEMBERS', K.boxes))
`);

export const DESCRIBE_BOX: Operation = reading(
  REPORTS,
  String.raw`
return reply({ hasData = boxHasData(), settings = call('GET', K.settings) or nil, reports = (readReports()) })
`,
);
