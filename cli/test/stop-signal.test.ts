import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from '@swc/core';
import { eventually } from '../../test/harness/eventually.ts';

/** A real process whose clean stop lasts until its standard input ends. */
async function startProgram(limitMs: number) {
  const source = readFileSync(join(__dirname, '../src/stop-signal.ts'), 'utf8');
  const program = `${transformSync(source, { jsc: { parser: { syntax: 'typescript' }, target: 'es2022' } }).code}
    stopSignal(${limitMs}).addEventListener('abort', () => console.log('stopping'));
    process.stdin.on('data', () => console.log('alive'));
    console.log('started');`;
  const child = spawn(process.execPath, ['--input-type=module', '--eval', program]);
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (text) => (output += text));
  const exited = once(child, 'close').then(([status, signal]) => ({ status, signal, output }));
  const said = (text: string) =>
    Promise.race([exited, eventually(() => output.includes(text) || !child.stdout.readable)]);
  await said('started');
  return { child, exited, said };
}

test.each(['SIGINT', 'SIGTERM'] as const)('a repeated %s does not cut a stop short', async (signal) => {
  const { child, exited, said } = await startProgram(100_000);
  child.kill(signal);
  await said('stopping');
  child.kill(signal);
  child.stdin.on('error', () => {}).write('?');
  await said('alive');
  child.stdin.end();
  expect(await exited).toEqual({ status: 0, signal: null, output: 'started\nstopping\nalive\n' });
});

test('a stop that hangs is ended, with the reason', async () => {
  const { child, exited } = await startProgram(200);
  child.kill('SIGTERM');
  expect(await exited).toMatchObject({ status: 1, output: expect.stringContaining('still stopping after 0.2 s') });
});
