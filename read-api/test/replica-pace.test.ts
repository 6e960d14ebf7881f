import { positionAt } from '@readside/core';
import { ReplicaPace } from '../src/replica-pace.ts';

const head = (lsn, asOfMs, epoch = 'a') => ({ position: positionAt(BigInt(lsn)), asOfMs, epoch });

test('a replica is not used before the primary has been tried, and is used if that is down', () => {
  const pace = new ReplicaPace();
  pace.replicaAt(head(1, 1));
  expect(pace.keepsUp).toBe(false);
  pace.primaryAt(undefined);
  expect(pace.keepsUp).toBe(true);
});

test('a replica that missed the last write is left even if no other follows, and must catch up fully', () => {
  const pace = new ReplicaPace();
  pace.primaryAt(head(1, 1));
  pace.replicaAt(head(1, 1));
  const verdicts = [2, 2, 2, 2, 3].map((lsn) => (pace.primaryAt(head(lsn, 1)), pace.keepsUp));
  expect(verdicts).toEqual([true, true, true, false, false]);
  pace.replicaAt(head(2, 1));
  expect(pace.keepsUp).toBe(false);
  pace.replicaAt(head(3, 1));
  expect(pace.keepsUp).toBe(true);
});

test('a replica that still holds a history which Postgres has lost is behind, at whatever position', () => {
  const pace = new ReplicaPace();
  pace.primaryAt(head(5, 20, 'b'));
  pace.primaryAt(undefined);
  pace.replicaAt(head(900, 10, 'a'));
  expect(pace.keepsUp).toBe(false);
});
