import { spawnSync } from 'node:child_process';
import Ajv from 'ajv/dist/2020.js';
import addFormats from 'ajv-formats';

/** The validator is an ES module that reads files beside itself, so it runs outside jest. */
const VALIDATE = `
  import { readFileSync } from 'node:fs';
  import { Validator } from '@seriousme/openapi-schema-validator';
  console.log(JSON.stringify(await new Validator().validate(JSON.parse(readFileSync(0, 'utf8')))));`;

/** Fetches a process's OpenAPI document and validates it. `call` then holds real answers to what it says. */
export async function describedApi(client, headers = {}) {
  const { status, text, body: document } = await client.get('/openapi.json', headers);
  expect(status).toBe(200);
  const verdict = spawnSync(process.execPath, ['--input-type=module', '-e', VALIDATE], {
    cwd: __dirname,
    input: text,
    encoding: 'utf8',
  });
  expect(verdict.stdout.trim() || verdict.stderr).toBe('{"valid":true}');

  // An answer may hold nothing that is not described, though the published schemas leave room for new columns.
  const closed = Object.entries(document.components.schemas).map(([name, schema]) => [
    name,
    name === 'Problem' ? schema : { ...schema, additionalProperties: false },
  ]);
  const components = { schemas: Object.fromEntries(closed) };
  const validator = (options) => {
    const ajv = addFormats(new Ajv({ allowUnionTypes: true, keywords: ['components'], ...options }));
    return (schema, value) => (ajv.validate({ ...schema, components }, value) ? [] : ajv.errors);
  };
  const [jsonErrors, textErrors] = [validator({}), validator({ coerceTypes: true })];

  async function call(method: string, url: string, body?: unknown, more = {}) {
    const [path, query] = url.split('?');
    const template = Object.keys(document.paths).find((key) =>
      new RegExp(`^${key.replace(/\{\w+\}/g, '[^/]*')}$`).test(path),
    );
    const operation = document.paths[template][method.toLowerCase()];
    const answer = await client.request(method, url, body, { ...headers, ...more });
    const outcome = operation.responses[answer.status];
    if (!outcome) throw new Error(`${method} ${url}: the status ${answer.status} is not described`);

    for (const [name, { required, schema }] of Object.entries(outcome.headers ?? {})) {
      const value = answer.headers.get(name);
      if (required) expect({ name, value }).toEqual({ name, value: expect.any(String) });
      if (value !== null) expect(textErrors(schema, value)).toEqual([]);
    }
    if (!outcome.content) expect(answer.text).toBe('');
    else
      expect(jsonErrors(outcome.content[answer.headers.get('content-type').split(';')[0]].schema, answer.body)).toEqual(
        [],
      );
    if (answer.status >= 400) return answer;

    // What the server took, the document must allow.
    for (const [name, value] of new URLSearchParams(query)) {
      expect(textErrors(operation.parameters.find((parameter) => parameter.name === name).schema, value)).toEqual([]);
    }
    if (body) expect(jsonErrors(operation.requestBody.content['application/json'].schema, body)).toEqual([]);
    return answer;
  }

  const routes = Object.entries(document.paths).flatMap(([path, item]) =>
    Object.keys(item).map((method) => `${method} ${path}`),
  );
  return { document, routes: routes.sort(), call, jsonErrors, status: async (...args) => (await call(...args)).status };
}
