import { setTimeout as sleep } from 'node:timers/promises';

/** Runs `assertion` until it neither throws nor returns `false`, and returns its result. Gives up with its last error. */
export async function eventually<T>(
  assertion: () => T | Promise<T>,
  { timeoutMs = 60_000, intervalMs = 25 } = {},
): Promise<T> {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    try {
      const result = await assertion();
      if (result === false) throw new Error(`Still false after ${timeoutMs} ms: ${assertion}`);
      return result;
    } catch (error) {
      if (Date.now() >= deadline) throw error;
    }
    await sleep(intervalMs);
  }
}
