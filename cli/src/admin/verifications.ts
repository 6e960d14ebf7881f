import type { Verification } from '@readside/console';
import { describeError } from '@readside/core';
import { Problem } from '@readside/http';
import type { Progress } from '../operations/pipeline.ts';
import { DIFFERENCE_KINDS, DIFFERENCE_LABELS } from '../operations/verify/differences.ts';
import { type ViewVerification, verify } from '../operations/verify/verify.ts';
import type { Host } from './host.ts';

const KEYS_SHOWN = 8;

interface Job {
  verification: Verification;
  cancel: AbortController;
}

/** Verifies in the background, once a view at a time, and keeps each view's latest result until the process ends. */
export class Verifications {
  readonly #jobs = new Map<string, Job>();

  constructor(private readonly host: Host) {}

  of(view: string): Verification | undefined {
    return this.#jobs.get(view)?.verification;
  }

  start(view: string, repair: boolean): void {
    if (this.of(view)?.state === 'running') {
      throw new Problem(409, 'already_running', `This process is already verifying ${view}.`);
    }
    const { context, scope } = this.host;
    const job: Job = { verification: { state: 'running', phase: 'starting' }, cancel: new AbortController() };
    this.#jobs.set(view, job);
    const onProgress = (progress: Progress): void => {
      job.verification = { state: 'running', ...progress };
    };
    scope.spawn(async (stopped) => {
      const signal = AbortSignal.any([stopped, job.cancel.signal]);
      job.verification = await verify(context, view, { signal, onProgress, repair }).then(
        ({ views }) => summarise(views[0]!),
        (error: unknown) => ({ state: 'failed', error: describeError(error) }),
      );
    });
  }

  /** Stops one that runs, and forgets one that has ended. */
  drop(view: string): void {
    this.#jobs.get(view)?.cancel.abort();
    this.#jobs.delete(view);
  }
}

function summarise({ reason, rows, changing, counts, differences, repair }: ViewVerification): Verification {
  if (reason !== undefined) return { state: 'failed', error: reason };
  return {
    state: 'done',
    endedAtMs: Date.now(),
    rows,
    changing,
    repaired: repair !== undefined,
    differences: DIFFERENCE_KINDS.filter((kind) => counts[kind] > 0).map((kind) => {
      const keys = new Set(differences.filter((difference) => difference.kind === kind).map(({ key }) => key));
      return { kind: DIFFERENCE_LABELS[kind], count: counts[kind], keys: [...keys].slice(0, KEYS_SHOWN) };
    }),
  };
}
