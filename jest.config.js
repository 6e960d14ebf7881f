export default {
  testMatch: ['<rootDir>/**/*.test.ts'],
  modulePathIgnorePatterns: ['<rootDir>/.readside'],
  transform: { '\\.[jt]s$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  // jose ships ES modules only, and jest loads CommonJS.
  transformIgnorePatterns: ['/node_modules/(?!\\.pnpm/jose@|jose/)'],
  testEnvironment: '<rootDir>/test/harness/environment.js',
  testTimeout: 120_000,
  maxWorkers: 2,
};
