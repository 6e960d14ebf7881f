import type { JSX } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { discardFailed, readFailed, retryFailed } from '../data/admin.ts';
import { capitalised, counted, formatAgo, formatCount } from '../format.ts';
import { type Action, useAction, usePolling } from '../hooks.ts';
import { Dialog } from '../parts/dialog.tsx';
import { Panel } from '../parts/panel.tsx';
import { Notice } from '../parts/signs.tsx';
import type { FailedRow, Overview } from '../protocol.ts';

const POLL_MS = 2_000;

export function FailedPanel({ overview, onChange }: { overview: Overview; onChange: () => void }): JSX.Element {
  const heading = useRef<HTMLHeadingElement>(null);
  const action = useAction(onChange);
  const { views, obstacles } = overview;
  const known = views.every(({ state }) => state !== 'unknown');
  const total = views.reduce((sum, { failed = 0 }) => sum + failed, 0);
  const [outcome, setOutcome] = useState('');

  // The row whose button has the focus may be about to go.
  const act = (work: () => Promise<void>, done: string): void => {
    heading.current?.focus();
    setOutcome('');
    action.run(() => work().then(() => setOutcome(done)));
  };
  const retryAll = (
    <button
      disabled={obstacles.operate !== undefined}
      onClick={() => act(() => retryFailed('all'), 'Asked for every row again. Those that fail again stay here.')}
    >
      Retry all
    </button>
  );
  const hint = total > 0 ? `${counted(total, 'row')} that Redis could not take. Each reads as 503.` : 'None';

  return (
    <Panel
      title="Failed events"
      hint={known ? hint : 'Not known without Redis'}
      actions={total > 1 && retryAll}
      headingRef={heading}
    >
      {total > 0 && <FailedList overview={overview} act={act} error={action.error} outcome={outcome} />}
    </Panel>
  );
}

interface ListProps {
  overview: Overview;
  act: (work: () => Promise<void>, done: string) => void;
  error: Action['error'];
  outcome: string;
}

function FailedList({ overview: { nowMs, obstacles }, act, error, outcome }: ListProps): JSX.Element {
  const { value, error: readError } = usePolling(readFailed, POLL_MS);
  const [discarding, setDiscarding] = useState<FailedRow>();
  const disabled = obstacles.operate !== undefined;
  const failure = error ?? readError;
  return (
    <>
      <ul class="list scrolling">
        {value?.items.map((row) => (
          <li key={row.id} class="failed" aria-label={row.key}>
            <code class="name">{row.key}</code>
            <div>
              <p>{capitalised(row.explanation)}</p>
              <p class="hint">
                In {row.view} · first failed {formatAgo(row.sinceMs, nowMs)} · retried {counted(row.attempts, 'time')}
              </p>
            </div>
            <div class="buttons">
              <button
                disabled={disabled}
                onClick={() => act(() => retryFailed([row.id]), `Asked for ${row.key} again. If it fails, it stays.`)}
              >
                Retry
              </button>
              <button disabled={disabled} onClick={() => setDiscarding(row)}>
                Discard
              </button>
            </div>
          </li>
        ))}
      </ul>
      <p class="hint footnote" role="status">
        {outcome}
      </p>
      {value && value.total > value.items.length && (
        <p class="hint footnote">
          These are the oldest {value.items.length} of {formatCount(value.total)}. <code>readside failed list</code>{' '}
          prints all.
        </p>
      )}
      {disabled && <Notice tone="neutral">Retry and discard are off. {obstacles.operate}</Notice>}
      {failure && <Notice tone="bad">{failure.message}</Notice>}
      {discarding && (
        <Dialog
          title="Discard this event?"
          confirm={{ label: 'Discard event', action: () => act(() => discardFailed([discarding.id]), '') }}
          onClose={() => setDiscarding(undefined)}
        >
          <code>{discarding.key}</code> will read as not found, although Postgres has the row, until the row changes or
          its view is resynced. Verify will report it.
        </Dialog>
      )}
    </>
  );
}
