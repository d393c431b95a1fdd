import { afterEach } from '@jest/globals';
import { Controller, Logger, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  ClientProxyFactory,
  EventPattern,
  MessagePattern,
  Payload,
  Transport,
  type ClientOptions,
  type ClientProxy,
  type MicroserviceOptions,
} from '@nestjs/microservices';
import { freePort } from '../../../../libs/test-support/src/index.js';

export const PATTERN = 'contract.tested';

/** Gives microservices and clients that end with each test. */
export function useServices() {
  Logger.overrideLogger(false);
  const cleanups: (() => unknown)[] = [];
  const defer = (cleanup: () => unknown) => void cleanups.unshift(cleanup);
  afterEach(async () => {
    for (const cleanup of cleanups.splice(0)) await cleanup();
  });

  async function serve(options: MicroserviceOptions, mode: 'emit' | 'send', handle: (event: unknown) => unknown) {
    @Controller()
    class Receiver {
      @(mode === 'emit' ? EventPattern(PATTERN) : MessagePattern(PATTERN))
      receive(@Payload() event: unknown) {
        return handle(event);
      }
    }
    @Module({ controllers: [Receiver] })
    class ServiceModule {}
    const service = await NestFactory.createMicroservice(ServiceModule, { ...options, logger: false });
    defer(() => service.close());
    await service.listen();
  }

  function client(options: ClientOptions): ClientProxy {
    const made = ClientProxyFactory.create(options);
    defer(() => made.close());
    return made;
  }

  const tcp = (port: number) => ({ transport: Transport.TCP as const, options: { host: '127.0.0.1', port } });

  async function serveTcp(handle: (event: unknown) => unknown, mode: 'emit' | 'send' = 'send') {
    const port = await freePort();
    await serve(tcp(port), mode, handle);
    return port;
  }

  return { defer, serve, client, tcp, serveTcp };
}
