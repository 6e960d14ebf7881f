import { TestEnvironment } from 'jest-environment-node';

/** Jest's Node environment, which also prints each of `failureReports` when a test or hook fails. */
export default class ReportingEnvironment extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.failureReports = new Set();
  }

  handleTestEvent({ name, test, hook }) {
    if (name !== 'test_fn_failure' && name !== 'hook_failure') return;
    for (const report of this.global.failureReports) {
      process.stderr.write(`\nWhen "${test?.name ?? hook.type}" failed:\n${report()}\n`);
    }
  }
}
