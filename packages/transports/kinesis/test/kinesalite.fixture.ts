import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';
import { Kinesis } from '@aws-sdk/client-kinesis';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { until } from '../../../../libs/test-support/src/index.js';

process.env.AWS_EC2_METADATA_DISABLED = 'true';

export function clientOf(endpoint: string): Kinesis {
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
  const requestHandler = new NodeHttpHandler();
  return new Kinesis({ endpoint, region: 'us-east-1', credentials, requestHandler, maxAttempts: 1 });
}

async function listen(server: Server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const stop = async () => {
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  };
  return { url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, stop };
}

export async function startKinesalite() {
  const kinesalite = createRequire(import.meta.url)('kinesalite') as (options: object) => Server;
  const server = await listen(kinesalite({ createStreamMs: 0, shardLimit: 1000 }));
  const client = clientOf(server.url);
  return {
    client,
    async createStream() {
      const StreamName = randomUUID();
      await client.createStream({ StreamName, ShardCount: 2 });
      await until(
        async () => (await client.describeStream({ StreamName })).StreamDescription?.StreamStatus === 'ACTIVE',
      );
      return StreamName;
    },
    async read(StreamName: string) {
      const shards = ['shardId-000000000000', 'shardId-000000000001'].map(async (ShardId) => {
        const start = await client.getShardIterator({ StreamName, ShardId, ShardIteratorType: 'TRIM_HORIZON' });
        return (await client.getRecords({ ShardIterator: start.ShardIterator })).Records ?? [];
      });
      return (await Promise.all(shards)).flat().map((record) => ({ ...record, Data: Buffer.from(record.Data!) }));
    },
    async stop() {
      client.destroy();
      await server.stop();
    },
  };
}

export interface Faults {
  /** The error code for the record with this event id. */
  record?: (id: string) => string | undefined;
  request?: { status: number; type: string; message?: string };
}

/** kinesalite never throttles or fails part of a request, so this stands in front of it and does. */
export async function startFaultyFront(behind: Kinesis) {
  const faults: Faults = {};
  const requests: { StreamName?: string; StreamARN?: string; Records: { Data: string; PartitionKey: string }[] }[] = [];
  async function answer(input: (typeof requests)[number]): Promise<[number, object]> {
    requests.push(input);
    const { request, record } = faults;
    if (request) return [request.status, { __type: request.type, message: request.message ?? 'No.' }];
    const records = input.Records.map((entry) => ({ ...entry, Data: Buffer.from(entry.Data, 'base64') }));
    const codes = records.map(({ Data }) => record?.((JSON.parse(Data.toString()) as { id: string }).id));
    const Records = records.filter((_, index) => !codes[index]);
    const StreamName = input.StreamName ?? input.StreamARN?.split('/')[1];
    const stored = Records.length > 0 ? (await behind.putRecords({ StreamName, Records })).Records! : [];
    return [200, { Records: codes.map((ErrorCode) => (ErrorCode ? { ErrorCode } : stored.shift())) }];
  }
  const server = createServer((request, response) => {
    void json(request)
      .then((input) => answer(input as (typeof requests)[number]))
      .catch((error: unknown) => [400, { __type: (error as Error).name, message: (error as Error).message }] as const)
      .then(([status, body]) => {
        response.writeHead(status, { 'content-type': 'application/x-amz-json-1.1' }).end(JSON.stringify(body));
      });
  });
  return { ...(await listen(server)), faults, requests };
}
