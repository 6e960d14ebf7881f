// Builds everything that ships.
import { bundle } from './bundler.js';

await bundle('cli', ['main.ts']);
