import type TS from 'typescript';
import { CannotEditError, type Edit, type SourceFile } from './source-file.js';

export interface Registration {
  /** The module's file. */
  readonly path: string;
  readonly list: 'imports' | 'providers';
  readonly className: string;
  /** The specifier with which that file imports the class. */
  readonly specifier: string;
  /** The name of the module's class, to choose one if the file has several. */
  readonly moduleName?: string;
}

function metadataOf(file: SourceFile, moduleName: string | undefined): TS.ObjectLiteralExpression {
  const { ts } = file;
  const all = file.calls(/^Module$/).filter(({ parent }) => ts.isDecorator(parent));
  const named = all.filter(
    ({ parent: { parent } }) => ts.isClassDeclaration(parent) && parent.name?.text === moduleName,
  );
  const [call, other] = named.length > 0 ? named : all;
  if (!call || other) throw new CannotEditError(`it has ${call ? 'more than one' : 'no'} @Module()`);
  const [metadata] = call.arguments;
  if (metadata && ts.isObjectLiteralExpression(metadata)) return metadata;
  throw new CannotEditError('its @Module() is not given an object literal');
}

function addImport(file: SourceFile, { className, specifier }: Registration): void {
  const { ts, root } = file;
  const withoutExtension = (path?: string): string | undefined => path?.replace(/\.[jt]s$/, '');
  if (withoutExtension(file.originOf(className)) === withoutExtension(specifier)) return;
  if (file.find(ts.isIdentifier).some(({ text }) => text === className)) {
    throw new CannotEditError(`it already has another ${className}`);
  }
  const last = root.statements.findLast(ts.isImportDeclaration);
  if (!last) throw new CannotEditError('it has no import statements');
  const quote = last.moduleSpecifier.getText().charAt(0);
  const end = last.getText().endsWith(';') ? ';' : '';
  file.insertBelow(last, `import { ${className} } from ${quote}${specifier}${quote}${end}`);
}

function register(file: SourceFile, registration: Registration): void {
  const { ts } = file;
  const { list, className, moduleName } = registration;
  const metadata = metadataOf(file, moduleName);
  const property = metadata.properties.find(({ name }) => name?.getText().replace(/['"]/g, '') === list);
  addImport(file, registration);
  if (property && file.find(ts.isIdentifier, property).some(({ text }) => text === className)) return;

  // A spread object could have the same list, and then one of the two lists would silently replace the other.
  if (metadata.properties.some((each) => ts.isSpreadAssignment(each) && each.pos >= (property?.end ?? 0))) {
    throw new CannotEditError('its @Module() spreads another object');
  }
  if (!property) file.append(metadata, metadata.properties, `${list}: [${className}]`);
  else if (ts.isPropertyAssignment(property) && ts.isArrayLiteralExpression(property.initializer)) {
    file.append(property.initializer, property.initializer.elements, className);
  } else throw new CannotEditError(`its ${list} are not an array literal`);
}

/** Returns the edit that adds a class to a module's `imports` or `providers`, unless it is there already. */
export function registrationEdit(registration: Registration): Edit {
  const { path, list, className, specifier } = registration;
  return {
    path,
    manualStep: `Import ${className} from '${specifier}', and add it to the module's ${list}.`,
    change: (file) => register(file, registration),
  };
}
