import { positionAt } from '@readside/core';
import { PositionWatch } from '../src/position-watch.ts';

function floorAfter(...heads: [lsn: number, asOfMs: number, epoch: string][]) {
  const watch = new PositionWatch();
  for (const [lsn, asOfMs, epoch] of heads) watch.observe({ position: positionAt(BigInt(lsn)), asOfMs, epoch });
  return Number(watch.floor.lsn);
}

test('the floor holds when Redis goes back, even to an epoch that this process never saw', () => {
  expect(floorAfter([900, 9, 'b'], [800, 8, 'b'])).toBe(900);
  expect(floorAfter([900, 9, 'b'], [500, 5, 'a'])).toBe(900);
});

test('the floor holds when a flushed Redis starts again from old messages', () => {
  expect(floorAfter([900, 9, 'a'], [700, 0, 'b'], [800, 8, 'b'])).toBe(900);
  expect(floorAfter([900, 9, 'a'], [900, 0, 'b'], [800, 8, 'a'])).toBe(900);
});

test('the floor follows a Postgres that was restored', () => {
  expect(floorAfter([900, 9, 'a'], [300, 0, 'b'], [310, 12, 'b'])).toBe(310);
});
