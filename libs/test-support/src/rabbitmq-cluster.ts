import { randomUUID } from 'node:crypto';
import { dirname, resolve } from 'node:path';
import { freePort, ScratchFolder } from '../../local-server/src/index.js';
import { serversAreHidden } from './find-server.js';
import { Broker } from './private-rabbitmq.js';

export interface RabbitMQCluster {
  readonly nodes: readonly [Broker, Broker, Broker];
  /** Ends every node and deletes its data. */
  stop(): Promise<void>;
}

/** The folder of the program that `TEST_RABBITMQ_SERVER` names. */
export function findClusterScripts(): string | undefined {
  const program = process.env.TEST_RABBITMQ_SERVER;
  return program && !serversAreHidden() ? dirname(resolve(program)) : undefined;
}

/** Starts three nodes that a test may break, on loopback only. Allow the hook or test three minutes. */
export async function startRabbitMQCluster(): Promise<RabbitMQCluster> {
  const scripts = findClusterScripts();
  if (scripts === undefined) throw new Error('TEST_RABBITMQ_SERVER is not set');
  const epmd = await freePort();
  const createNode = async (): Promise<Broker> => {
    const ports = { amqp: await freePort(), distribution: await freePort(), epmd };
    return new Broker(await ScratchFolder.create('rabbitmq'), scripts, ports);
  };
  const nodes = [await createNode(), await createNode(), await createNode()] as const;
  const stop = async (): Promise<void> => {
    await Promise.all(nodes.map((node) => node.stop()));
  };
  const settings = {
    'cluster_formation.peer_discovery_backend': 'classic_config',
    ...Object.fromEntries(nodes.map(({ name }, index) => [`cluster_formation.classic_config.nodes.${index}`, name])),
  };
  try {
    const cookie = randomUUID();
    nodes[0].startPortMapper();
    for (const node of nodes) await node.initialise(settings, cookie);
    await Promise.all(nodes.map((node) => node.restart()));
    const status = await nodes[0].control('cluster_status', '--formatter', 'json');
    const { running_nodes: running } = JSON.parse(status) as { running_nodes: string[] };
    if (running.length !== nodes.length) throw new Error(`The nodes did not form one cluster: ${status}`);
    return { nodes, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
