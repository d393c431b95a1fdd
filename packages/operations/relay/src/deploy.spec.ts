import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, it } from '@jest/globals';
import { parse } from 'yaml';
import { freePort, startFaultProxy, until } from '../../../../libs/test-support/src/index.js';
import { eventForge } from '../../cli/test/command.fixture.js';
import { startScene } from '../test/relay.fixture.js';
import { ConfigFile } from './config/config-file.js';
import { readDaemon } from './config/daemon.js';

const pathOf = (name: string) => fileURLToPath(new URL(`../../../../deploy/relay/${name}`, import.meta.url));
const read = (name: string) => readFileSync(pathOf(name), 'utf8');
const instruction = (name: string) => new RegExp(`^${name} (.*)$`, 'm').exec(read('Dockerfile'))![1]!;

const config = pathOf('relay.yml');
const { template } = parse(read('deployment.yaml')).spec;
const [container] = template.spec.containers;
const probes = [container.startupProbe, container.livenessProbe, container.readinessProbe];

it('has manifests that agree with the image and with its config', async () => {
  const { http, drainTimeoutMs } = readDaemon(await ConfigFile.load(config, {}));
  const [{ name, containerPort }] = container.ports;
  const ports = [containerPort, instruction('EXPOSE'), template.metadata.annotations['prometheus.io/port']];
  expect(ports.map(Number)).toEqual([http!.port, http!.port, http!.port]);
  expect(probes.map(({ httpGet }) => httpGet.port)).toEqual([name, name, name]);
  expect(instruction('CMD')).toContain('"--http-host", "0.0.0.0"');
  expect(template.spec.terminationGracePeriodSeconds * 1000).toBeGreaterThanOrEqual(drainTimeoutMs + 30_000);

  const [{ files }] = parse(read('kustomization.yaml')).configMapGenerator;
  expect(instruction('ENV')).toContain(`EVENT_FORGE_CONFIG=${container.volumeMounts[0].mountPath}/${files[0]}`);
  expect(parse(read('disruption-budget.yaml')).spec.selector.matchLabels).toEqual(template.metadata.labels);
});

it("answers the manifests' probes, and stays alive but unready while the database is down", async () => {
  const scene = await startScene();
  const [database, broker] = await Promise.all([
    startFaultProxy(scene.databaseUrl),
    startFaultProxy('amqp://127.0.0.1'),
  ]);
  try {
    broker.refuse();
    const env = { DATABASE_URL: database.url, RABBITMQ_URL: broker.url };
    expect(await eventForge(['validate-config', '-c', config], env)).toMatchObject({ code: 0, stderr: '' });

    const port = await freePort();
    const [command, ...flags] = JSON.parse(instruction('CMD').replace('0.0.0.0', '127.0.0.1'));
    expect(command).toBe('relay');
    const relay = scene.startRelay(config, env, [...flags, '--http-port', String(port)]);
    await relay.waitForLine('Relaying');
    const status = async (path: string) => (await fetch(`http://127.0.0.1:${port}${path}`)).status;
    const statuses = () => Promise.all(probes.map(({ httpGet }) => status(httpGet.path)));
    expect(await statuses()).toEqual([200, 200, 200]);
    expect(await status(template.metadata.annotations['prometheus.io/path'])).toBe(200);

    database.refuse();
    expect(await statuses()).toEqual([200, 200, 503]);
    database.restore();
    await until(async () => (await statuses()).every((code) => code === 200));

    expect(await relay.kill('SIGTERM')).toEqual({ code: 0, signal: null });
  } finally {
    await Promise.all([database.close(), broker.close()]);
    await scene.close();
  }
});
