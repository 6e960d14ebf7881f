import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

/** A file at the root of the checkout or of the installed package. This code runs from cli/dist in both. */
export function installedFile(name: string): string {
  return fileURLToPath(new URL(`../../${name}`, import.meta.url));
}

export function installedVersion(): string {
  return (JSON.parse(readFileSync(installedFile('package.json'), 'utf8')) as { version: string }).version;
}
