import type { RoleName } from '@readside/core';
import { CliProcess, type ProcessOptions } from './cli-process.ts';
import { httpClient } from './http-client.ts';

/** One `readside run`, on ports of its own choosing. */
export class RoleProcess extends CliProcess {
  readonly api = httpClient(() => this.#addresses().api);
  readonly admin = httpClient(() => this.#addresses().admin);

  /** No role means all of them in one process. */
  constructor(
    readonly roles: RoleName[],
    options: ProcessOptions,
  ) {
    super(['run', ...roles], { ...options, env: { READSIDE_PORT: 0, READSIDE_ADMIN_PORT: 0, ...options.env } });
  }

  #addresses() {
    return this.logs.find((line) => line.msg === 'listening');
  }

  async listening() {
    await this.until(() => this.#addresses());
  }

  async ready() {
    await this.listening();
    await this.until(async () => this.running && (await this.admin.get('/readyz')).status === 200);
  }

  /** The sum of the samples of `name` that have these labels; `undefined` if there is none. */
  async metric(name: string, labels: Record<string, string> = {}) {
    const { text } = await this.admin.get('/metrics');
    const wanted = Object.entries(labels).map(([label, value]) => `${label}=${JSON.stringify(value)}`);
    const values = text.split('\n').flatMap((line) => {
      const [, sample, labelText = '', value] = /^([\w:]+)(?:\{(.*)\})? (\S+)$/.exec(line) ?? [];
      const pairs = labelText.match(/\w+="(?:[^"\\]|\\.)*"/g) ?? [];
      const matches = sample === name && wanted.every((pair) => pairs.includes(pair));
      return matches ? [Number(value.replace('Inf', 'Infinity'))] : [];
    });
    return values.length === 0 ? undefined : values.reduce((sum, value) => sum + value);
  }
}
