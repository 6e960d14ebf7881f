// `npm run build`. This and what it imports first run before anything is installed, so they use only Node itself.
import { checkNode, installDependencies } from './dependencies.js';

checkNode();
installDependencies();
await import('./bundle.js');
