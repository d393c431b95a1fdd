export { readEnhancers } from './enhancers/options.js';
export { EventForgeHookOrderModule, HookOrder } from './hook-order.js';
export { handlerDecorator } from './inbox-handler.decorator.js';
export {
  callingMethod,
  methodName,
  providersOf,
  registerMethod,
  type FoundProvider,
  type MethodHandler,
} from './provider-methods.js';
