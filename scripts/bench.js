// `npm run bench`: builds Readside and the benchmark, then runs the benchmark.
import { join } from 'node:path';
import './build.js';

const { bundle } = await import('./bundler.js');
await bundle('bench', ['main.ts', 'baselines/row-loop.ts', 'baselines/express-server.ts']);
await import(join(import.meta.dirname, '../bench/dist/main.js'));
