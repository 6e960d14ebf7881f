export { createReadApi } from './read-api.ts';
