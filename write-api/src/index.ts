export { BLOG_FIELD_LIMITS } from './blog-input.ts';
export * from './migrations.ts';
export * from './write-api.ts';
