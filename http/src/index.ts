export * from './app.ts';
export * from './caller.ts';
export * from './headers.ts';
export * from './json-body.ts';
export * from './listen.ts';
export * from './problem.ts';
