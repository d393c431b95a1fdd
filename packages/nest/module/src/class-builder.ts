import type { Type } from '@nestjs/common';
import type { ModuleRef } from '@nestjs/core';
import { ConfigurationError } from '../../../core/src/index.js';
import { errorLine } from '../../../core/src/internal.js';
import { applyDependencies } from '../../../kit/src/internal.js';
import type { ClassOverrides } from './class-overrides.js';

/** Turns the classes in the module's options into instances. A testing module's override always takes precedence. */
export class ClassBuilder {
  constructor(
    private readonly moduleRef: ModuleRef,
    readonly overrides: ClassOverrides,
  ) {}

  build<Instance>(type: Type<Instance>, path: string): Promise<Instance> {
    return this.overrides.find(type) ?? this.create(type, path);
  }

  /**
   * Returns the app's provider of this class, or builds one if there is none. Call it only once all providers exist,
   * because a publisher or consumer may itself depend on the inbox or outbox.
   */
  findOrBuild<Instance>(type: Type<Instance>, path: string): Promise<Instance> {
    return this.overrides.find(type) ?? this.provided(type) ?? this.create(type, path);
  }

  private provided<Instance>(type: Type<Instance>): Promise<Instance> | undefined {
    try {
      return Promise.resolve(this.moduleRef.get(type, { strict: false }));
    } catch {
      return undefined;
    }
  }

  private async create<Instance>(type: Type<Instance>, path: string): Promise<Instance> {
    applyDependencies(type);
    try {
      return await this.moduleRef.create(type);
    } catch (cause) {
      if (cause instanceof ConfigurationError) throw cause;
      throw new ConfigurationError(
        `Event Forge: Nest could not build ${type.name} for ${path}. Put the modules that export its dependencies in ` +
          `forRootAsync's imports (a DataSource needs only TypeOrmModule.forRoot() in the app, and a Mongoose ` +
          `connection MongooseModule.forRoot() without a connectionName), or pass an instance. ` +
          `The cause: ${errorLine(cause).replace(/\s*Potential solutions:.*/s, '')}`,
        { cause },
      );
    }
  }
}
