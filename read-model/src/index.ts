export * from './keys.ts';
export * from './order.ts';
export * from './queries.ts';
export * from './state.ts';
export * from './stored-rows.ts';
export * from './view-layout.ts';
export * from './write-batch.ts';
