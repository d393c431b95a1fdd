import { relative } from 'node:path';
import ts from 'typescript';

/** Finds each public type that contains `any`. It reads the report, which also has the types that were inferred. */
export function findAny(report: string): string[] {
  const file = ts.createSourceFile('report.d.ts', /```ts\n([^]*)```/.exec(report)?.[1] ?? '', ts.ScriptTarget.Latest);
  const hasAny = (node: ts.Node): boolean => node.kind === ts.SyntaxKind.AnyKeyword || !!node.forEachChild(hasAny);
  return file.statements.filter(hasAny).map((one) => `\`any\` in: ${one.getText(file).split('\n', 1).join()}`);
}

const isOurs = (node: ts.Node): boolean => !node.getSourceFile().fileName.includes('/node_modules/');

const isPublic = (node: ts.Declaration): boolean =>
  !(ts.getCombinedModifierFlags(node) & ts.ModifierFlags.NonPublicAccessibilityModifier) &&
  !ts.isPrivateIdentifier(ts.getNameOfDeclaration(node) ?? node) &&
  !ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'internal');

/** The exports and public members for which an editor shows no JSDoc. An inherited comment counts, as it does there. */
export function findUndocumented(entryPoints: readonly string[]): string[] {
  const config = ts.readJsonConfigFile('tsconfig.base.json', (path) => ts.sys.readFile(path));
  const { options } = ts.parseJsonSourceFileConfigFileContent(config, { ...ts.sys, readDirectory: () => [] }, '.');
  const program = ts.createProgram(entryPoints, options);
  const checker = program.getTypeChecker();
  const seen = new Set<ts.Node>();
  const problems: string[] = [];

  function membersOf(symbol: ts.Symbol, node: ts.Declaration): ts.Symbol[] {
    if (symbol.flags & ts.SymbolFlags.Module) return checker.getExportsOfModule(symbol);
    if (symbol.flags & ts.SymbolFlags.Type) {
      const type = checker.getDeclaredTypeOfSymbol(symbol);
      const statics = ts.isClassDeclaration(node) ? checker.getTypeOfSymbol(symbol).getProperties() : [];
      return type.isUnion() ? [] : [...type.getProperties(), ...statics];
    }
    const nested = ts.isPropertySignature(node) && node.type && ts.isTypeLiteralNode(node.type) ? node.type : undefined;
    return nested ? checker.getTypeFromTypeNode(nested).getProperties() : [];
  }

  function visit(given: ts.Symbol): void {
    const symbol = given.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(given) : given;
    const [node] = symbol.declarations ?? [];
    if (!node || seen.has(node) || !isOurs(node) || !isPublic(node)) return;
    seen.add(node);
    const shown = [...symbol.getDocumentationComment(checker), ...symbol.getJsDocTags(checker)];
    if (!ts.isSourceFile(node) && shown.length === 0) {
      const file = node.getSourceFile();
      const { line } = file.getLineAndCharacterOfPosition(node.getStart());
      problems.push(`${relative('.', file.fileName)}:${line + 1}: ${checker.symbolToString(symbol)} has no JSDoc.`);
    }
    membersOf(symbol, node).forEach(visit);
  }

  for (const path of entryPoints) {
    const file = program.getSourceFile(path);
    const entryPoint = file && checker.getSymbolAtLocation(file);
    if (!entryPoint) throw new Error(`${path} is missing, or exports nothing.`);
    visit(entryPoint);
  }
  return problems.sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
}
