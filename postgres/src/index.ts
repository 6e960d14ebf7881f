export * from './column-types.ts';
export * from './connect.ts';
export * from './migrate.ts';
export * from './sql.ts';
