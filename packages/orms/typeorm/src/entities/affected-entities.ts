import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isRecord } from '../../../../kit/src/internal.js';

export const OPERATIONS = ['save', 'remove', 'softRemove', 'recover'] as const;
export type Operation = (typeof OPERATIONS)[number];

export type Relation = EntityMetadata['relations'][number];

/** An entity that an operation was given, or reaches through a cascade. */
export interface AffectedEntity {
  readonly entity: ObjectLiteral;
  readonly metadata: EntityMetadata;
  /** Its primary key before the operation, if it had one. */
  readonly id: ObjectLiteral | undefined;
  /** True if only an insert cascade leads to it. TypeORM then saves it only if its row does not exist yet. */
  readonly insertOnly: boolean;
}

function cascades(relation: Relation, operation: Operation): boolean {
  if (operation === 'save') return relation.isCascadeInsert || relation.isCascadeUpdate;
  if (operation === 'remove') return relation.isCascadeRemove;
  return operation === 'softRemove' ? relation.isCascadeSoftRemove : relation.isCascadeRecover;
}

/**
 * Lists the entities that an operation is given or cascades to. Each appears once, after the entity that leads to it.
 */
export function affectedEntities(
  roots: readonly ObjectLiteral[],
  metadataOf: (root: ObjectLiteral) => EntityMetadata,
  operation: Operation,
): AffectedEntity[] {
  const found = new Map<ObjectLiteral, AffectedEntity>();
  const add = (entity: ObjectLiteral, metadata: EntityMetadata, insertOnly: boolean): void => {
    if (insertOnly && found.has(entity)) return;
    found.set(entity, { entity, metadata, insertOnly, id: metadata.getEntityIdMap(entity) });
  };
  for (const root of roots) add(root, metadataOf(root).findInheritanceMetadata(root), false);
  // A map's iterator also visits the entries that are added during the loop, so this follows nested cascades.
  for (const { entity, metadata } of found.values()) {
    const relations = metadata.relations.filter((relation) => cascades(relation, operation));
    for (const [relation, related, relatedMetadata] of metadata.extractRelationValuesFromEntity(entity, relations)) {
      if (isRecord(related)) add(related, relatedMetadata, operation === 'save' && !relation.isCascadeUpdate);
    }
  }
  return [...found.values()];
}
