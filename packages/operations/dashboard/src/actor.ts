// Who made a request, for the audit log.
import { ForbiddenException } from '@nestjs/common';
import { isRecord } from '../../../core/src/internal.js';
import type { Settings } from './module-options.js';
import type { Request } from './respond.js';

/** The fields of `request.user` that can name a person, best first. Passport and most guards set that object. */
const USER_FIELDS = ['email', 'username', 'sub', 'id', 'userId', 'name'];

function nameIn(value: unknown): string | undefined {
  return (typeof value === 'string' && value !== '') || typeof value === 'number' ? String(value) : undefined;
}

function defaultActor({ user, ip }: Request): string {
  const candidates = isRecord(user) ? USER_FIELDS.map((field) => user[field]) : [user];
  return candidates.map(nameIn).find((name) => name !== undefined) ?? `unknown user at ${ip ?? 'an unknown address'}`;
}

export async function actorOf({ actor }: Pick<Settings, 'actor'>, request: Request): Promise<string> {
  const name = actor ? nameIn(await actor(request as never)) : defaultActor(request);
  if (name !== undefined) return name;
  throw new ForbiddenException("The dashboard's actor option gave no name for this request, so nothing was changed.");
}
