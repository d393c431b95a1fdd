export {
  callingMethod,
  methodName,
  providersOf,
  registerMethod,
  type FoundProvider,
  type MethodHandler,
} from './provider-methods.js';
