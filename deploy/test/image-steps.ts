import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { promisify } from 'node:util';
import dockerignore from '@balena/dockerignore';
import { dockerInstructions, inRepository, readText } from './files.ts';

const ignore = dockerignore().add(readText('.dockerignore'));
export const inContext = (path: string) => !ignore.ignores(path);

function copyContext(target: string) {
  const visit = (folder: string) => {
    for (const entry of readdirSync(inRepository(folder), { withFileTypes: true })) {
      const path = join(folder, entry.name);
      if (entry.isFile() && inContext(path)) cpSync(inRepository(path), join(target, path));
      // Neither is let in, and both are large.
      else if (entry.isDirectory() && !['node_modules', '.git'].includes(entry.name)) visit(path);
    }
  };
  visit('');
}

/**
 * Follows the Dockerfile without Docker, with this machine's Node and a folder under `scratch` for each stage.
 * The earlier stages are left for the caller to delete. Returns the last one's root and working directory.
 */
export async function followDockerfile(scratch: string) {
  const roots = { context: join(scratch, 'stages/context') };
  copyContext(roots.context);
  let root: string, workdir: string;
  for (const [keyword, rest] of dockerInstructions()) {
    if (keyword === 'FROM') {
      const name = / AS (\w+)$/.exec(rest)?.[1];
      root = roots[name] = name ? join(scratch, 'stages', name) : join(scratch, 'image');
    } else if (keyword === 'WORKDIR') {
      mkdirSync((workdir = join(root, rest)), { recursive: true });
    } else if (keyword === 'RUN') {
      await promisify(execFile)('sh', ['-c', rest], { cwd: workdir });
    } else if (keyword === 'COPY') {
      const [, stage = 'context', paths] = /^(?:--from=(\w+) )?(.*)$/.exec(rest);
      const sources = paths.split(' ');
      const target = sources.pop();
      for (const source of sources) {
        const to = join(workdir, target, target.endsWith('/') ? basename(source) : '');
        cpSync(join(roots[stage], source), to, { recursive: true, verbatimSymlinks: true });
      }
    }
  }
  return { root, workdir };
}
