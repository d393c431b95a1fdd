import { ConfigurationError, type ChangedBy } from '../../../core/src/index.js';
import {
  amend,
  Codecs,
  configFields,
  matchesPattern,
  payloadCheck,
  show,
  type PayloadCheck,
} from '../../../core/src/internal.js';
import type { AdminContext, OpenBox } from './open-box.js';

/** The last argument of `deadLetters.amend`. */
export interface AmendOptions extends ChangedBy {
  /**
   * Stores a payload although the app has a schema, upcasters or a codec for its type that this `EventForgeAdmin` was
   * not given. Without this, such a payload is refused. Default false.
   */
  readonly unchecked?: boolean;
}

/** Amends a dead letter under the limits that the app has recorded, and with the checks that the admin was given. */
export function amendIn(
  { checks }: AdminContext,
  open: OpenBox,
  [id, amendment, options]: readonly [id: unknown, amendment: unknown, options: AmendOptions | undefined],
): Promise<number> {
  const rules = open.info.settings?.payloadRules;
  const limits = { ...configFields(open.info.kind).limits(undefined, ''), ...rules?.limits };
  const codecs = new Codecs(checks.codecs, limits);
  const checkHere = payloadCheck(checks, codecs);

  const check: PayloadCheck = (content) => {
    const { eventType } = content;
    const hasCodec = rules?.codecs.some((pattern) => matchesPattern(pattern, eventType));
    const missing = [
      rules?.schemas.includes(eventType) && !checks.schemas.has(eventType) && 'a schema',
      rules?.upcasters.includes(eventType) && !checks.upcasters.has(eventType) && 'upcasters',
      hasCodec && !codecs.hasCodecFor(eventType) && 'a codec',
    ].filter((what) => typeof what === 'string');
    if (missing.length === 0 || options?.unchecked === true) return checkHere(content);
    throw new ConfigurationError(
      `Event Forge: the app checks ${show(eventType)} with ${missing.join(' and ')}, which cannot run here, so ` +
        "nothing was changed. Amend it in the app or its dashboard, give EventForgeAdmin the app's schemas, upcasters " +
        'and codecs, or skip the check with unchecked: true (--unchecked).',
    );
  };
  return amend(open, { limits, codecs, check }, [id, amendment, options]);
}
