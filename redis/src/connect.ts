import { ConfigurationError, ReadsideError, certificateFix, describeError } from '@readside/core';
import { Redis } from 'ioredis';
import { TLS_PARAMETERS, tlsOptions } from './tls.ts';

export type { Redis };

export interface RedisOptions {
  /** Shown by `CLIENT LIST`. */
  purpose: string;
  /** How long a command may take. Blocking commands need more than they block for. */
  timeoutMs?: number;
}

/**
 * One connection that fails fast and is never reopened behind the caller's back. ioredis would otherwise queue
 * commands while Redis is away and replay them on whichever server answers next.
 */
export async function connectRedis(url: string, { purpose, timeoutMs = 10_000 }: RedisOptions): Promise<Redis> {
  if (!URL.canParse(url)) {
    throw new ConfigurationError('invalid_setting', 'the Redis URL is malformed', {
      fix: 'Percent-encode special characters in its password.',
    });
  }
  const redis = new Redis(url, {
    connectionName: `readside-${purpose}`,
    tls: tlsOptions(new URL(url)),
    protocol: 2,
    lazyConnect: true,
    enableOfflineQueue: false,
    retryStrategy: null,
    connectTimeout: 3_000,
    commandTimeout: timeoutMs,
    disconnectTimeout: 100,
    keepAlive: 5_000,
  });
  // `connect` rejects with "Connection is closed" whatever happened; the cause comes as an event.
  let cause: unknown;
  redis.on('error', (error) => (cause ??= error));
  await redis.connect().catch((error: unknown) => (cause ??= error));
  if (cause === undefined) return redis;

  redis.disconnect();
  if (['WRONGPASS', 'NOAUTH'].includes(replyCode(cause) ?? '')) {
    throw new ConfigurationError('redis_authentication', `Redis refused the credentials: ${describeError(cause)}`, {
      fix: 'Correct the user and password in the Redis URL.',
    });
  }
  const fix = certificateFix(cause, TLS_PARAMETERS);
  if (fix) throw new ConfigurationError('redis_tls', `no TLS connection to Redis: ${describeError(cause)}`, { fix });
  throw new ReadsideError('redis_unreachable', `cannot reach Redis: ${describeError(cause)}`, { cause });
}

/** Calls `onLost` when the connection ends, for whatever reason. */
export function whenLost(redis: Redis, onLost: (error: Error) => void): void {
  redis.once('end', () => onLost(new ReadsideError('redis_unreachable', 'the connection to Redis was lost')));
}

/** The code that opens an error reply, such as `OOM`, `READONLY` or `NOSCRIPT`. */
export function replyCode(error: unknown): string | undefined {
  const { name, message } = (error ?? {}) as Partial<Error>;
  return name === 'ReplyError' ? message?.split(' ', 1)[0] : undefined;
}
