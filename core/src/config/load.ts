import type { Settings } from '../settings.ts';
import { BUILT_IN_CONFIG, type Config } from './config.ts';

export function loadConfig(_settings: Settings): Config {
  return BUILT_IN_CONFIG;
}
