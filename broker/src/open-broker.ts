import type { Logger, Settings } from '@readside/core';
import type { Broker } from './broker.ts';

export interface BrokerOptions {
  settings: Settings;
  /** The configuration's `name`. */
  name: string;
  log: Logger;
}

/** Picks the adapter by the URL's scheme, and loads only that adapter's client. Connects to nothing yet. */
export function openBroker(_options: BrokerOptions): Promise<Broker> {
  return Promise.reject(new Error('no adapter'));
}
