/** Shorter than the 30 s after which Kubernetes kills a pod, so that the reason is logged. */
const STOP_LIMIT_MS = 20_000;

/**
 * Aborts at the first SIGINT or SIGTERM, and ends the process if it is still there `limitMs` later.
 * Under npm one Ctrl-C arrives twice, from the terminal and from npm, so a repeat must not cut the stop short.
 */
export function stopSignal(limitMs = STOP_LIMIT_MS): AbortSignal {
  const controller = new AbortController();
  const giveUp = (): void => {
    console.error(`error: still stopping after ${limitMs / 1000} s; ending now`);
    process.exit(1);
  };
  const stop = (): void => {
    if (controller.signal.aborted) return;
    setTimeout(giveUp, limitMs).unref();
    controller.abort();
  };
  process.on('SIGINT', stop).on('SIGTERM', stop);
  return controller.signal;
}
