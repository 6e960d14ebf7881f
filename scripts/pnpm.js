// `npm run pnpm -- add -w some-package`
import { pnpm } from './dependencies.js';

pnpm(process.argv.slice(2));
