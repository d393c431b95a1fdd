// What this package shares with Event Forge's other packages. Users cannot import it, so it may change at any time.
export { Cli } from './cli.js';
export { COMMANDS } from './commands/index.js';
export { EXIT } from './exit.js';
export { Terminal } from './terminal/terminal.js';
