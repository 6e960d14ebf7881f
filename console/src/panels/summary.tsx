import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import type { RequestError } from '../data/http.ts';
import { formatDuration } from '../format.ts';
import { Mark } from '../parts/signs.tsx';
import type { Overview } from '../protocol.ts';
import { type Verdict, verdictOf } from '../verdict.ts';

interface SummaryProps {
  overview: Overview | undefined;
  error: RequestError | undefined;
}

export function Summary({ overview, error }: SummaryProps): JSX.Element {
  const { tone, headline, explanation } = currentVerdict({ overview, error });
  const lagSeconds = error ? undefined : overview?.progress?.lagSeconds;
  useEffect(() => {
    document.title = `${headline} · Readside`;
  }, [headline]);

  return (
    <section class="summary" aria-label="Summary">
      <Mark tone={tone} />
      <div role="status">
        <h1>{headline}</h1>
        <p>{explanation}</p>
      </div>
      {lagSeconds !== undefined && (
        <p class="behind">
          <strong>{formatDuration(lagSeconds)}</strong> behind Postgres, at most
        </p>
      )}
    </section>
  );
}

/** An old verdict is never left standing. */
function currentVerdict({ overview, error }: SummaryProps): Verdict {
  if (error) {
    const age = overview ? ` What follows is from ${new Date(overview.nowMs).toLocaleTimeString()}.` : '';
    return { tone: 'bad', headline: 'Out of touch', explanation: `${error.message} Trying again.${age}` };
  }
  return overview ? verdictOf(overview) : { tone: 'neutral', headline: 'Looking…', explanation: 'Asking the stores.' };
}
