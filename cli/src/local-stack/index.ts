export * from './account.ts';
export * from './binaries.ts';
export * from './docker.ts';
export * from './ports.ts';
export * from './postgres.ts';
export * from './redis.ts';
export * from './server-process.ts';
export * from './tether.ts';
