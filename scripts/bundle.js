// Builds everything that ships.
import { bundleConsole } from './bundle-console.js';
import { bundle } from './bundler.js';

await bundle('cli', ['main.ts']);
await bundleConsole();
