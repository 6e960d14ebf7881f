// npm runs this before it packs, and in its own clone when it installs from a git URL.
import { spawnSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

// pnpm runs it after every install, the one that the build itself starts included.
if (process.env.npm_config_user_agent?.startsWith('pnpm/')) process.exit(0);

// Standard output belongs to `npm pack`, from which programs read the tarball's name.
const build = fileURLToPath(new URL('build.js', import.meta.url));
process.exit(spawnSync(process.execPath, [build], { stdio: ['ignore', process.stderr, process.stderr] }).status ?? 1);
