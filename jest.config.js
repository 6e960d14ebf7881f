export default {
  testMatch: ['<rootDir>/**/*.test.ts'],
  // `npm run test:large` runs these.
  testPathIgnorePatterns: ['/node_modules/', '<rootDir>/test/large/'],
  modulePathIgnorePatterns: ['<rootDir>/.readside'],
  transform: { '\\.[jt]s$': ['@swc/jest', { jsc: { target: 'es2022' } }] },
  // jose ships ES modules only, and jest loads CommonJS.
  transformIgnorePatterns: ['/node_modules/(?!\\.pnpm/jose@|jose/)'],
  testEnvironment: '<rootDir>/test/harness/environment.js',
  testTimeout: 120_000,
  maxWorkers: 2,
};
