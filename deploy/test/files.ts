import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';

export const inRepository = (...path: string[]) => join(__dirname, '../..', ...path);
export const readText = (path: string) => readFileSync(inRepository(path), 'utf8');
export const readYaml = (path: string) => parse(readText(path), { merge: true });

export const alertRules = () => readYaml('deploy/prometheus/alerts.yml').groups.flatMap((group) => group.rules);

/** The Compose services, with `${NAME:?…}` filled in by `valueOf`. */
export function composeServices(valueOf: (name: string) => string = (name) => `${name}-0123456789abcdef0123456789`) {
  const text = readText('deploy/compose/compose.yaml').replace(/\$\{(\w+):\?[^}]*\}/g, (_, name) => valueOf(name));
  return parse(text, { merge: true }).services;
}

/** Each instruction of the Dockerfile, as its keyword and the rest. */
export function dockerInstructions(): [string, string][] {
  const lines = readText('Dockerfile').replace(/\\\n/g, '').split('\n');
  return lines.flatMap((line) => {
    const [, keyword, rest] = /^([A-Z]+) (.*)$/.exec(line) ?? [];
    return keyword ? [[keyword, rest]] : [];
  });
}
