export * from './app.ts';
export * from './headers.ts';
export * from './listen.ts';
export * from './problem.ts';
