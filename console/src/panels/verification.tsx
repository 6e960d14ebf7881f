import type { JSX } from 'preact';
import { counted, formatAgo, formatCount } from '../format.ts';
import { Notice } from '../parts/signs.tsx';
import type { Verification, View } from '../protocol.ts';

export function VerificationSummary({ view, nowMs }: { view: View; nowMs: number }): JSX.Element {
  const { verification, rows } = view;
  if (!verification) return <p class="hint">Not verified from here yet</p>;
  if (verification.state === 'failed') return <p class="hint">Verify did not finish</p>;
  if (verification.state === 'running') {
    return (
      <label class="progress">
        Verify: {counted(verification.rows, 'row')} compared
        <progress value={verification.rows} max={Math.max(1, rows ?? 0, verification.rows)} />
      </label>
    );
  }
  const found = verification.differences.reduce((sum, { count }) => sum + count, 0);
  const outcome =
    found === 0
      ? 'Matches Postgres'
      : `${counted(found, 'difference')} ${verification.repaired ? 'repaired' : 'found'}`;
  return (
    <p>
      <span role="status">{outcome}</span>{' '}
      <span class="hint">
        · {counted(verification.rows, 'row')} compared {formatAgo(verification.endedAtMs, nowMs)}
      </span>
    </p>
  );
}

interface DifferencesProps {
  verification: Verification;
  onRepair: () => void;
}

export function Differences({ verification, onRepair }: DifferencesProps): JSX.Element | null {
  if (verification.state === 'failed') return <Notice tone="bad">{verification.error}</Notice>;
  if (verification.state === 'running' || verification.repaired || verification.differences.length === 0) return null;
  return (
    <Notice tone="bad">
      {verification.differences.map(({ kind, count, keys }) => (
        <p key={kind} class="keys">
          <strong>
            {formatCount(count)} {kind}
          </strong>{' '}
          {keys.map((key) => (
            <code key={key}>{key}</code>
          ))}
          {keys.length > 0 && count > keys.length && `and ${formatCount(count - keys.length)} more`}
        </p>
      ))}
      <button onClick={onRepair}>Repair</button>
    </Notice>
  );
}
