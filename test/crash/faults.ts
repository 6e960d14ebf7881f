import { setTimeout as sleep } from 'node:timers/promises';
import type { RoleName } from '@readside/core';
import { eventually } from '../harness/eventually.ts';
import type { Dice } from './dice.ts';
import { LINKS, type Rig } from './rig.ts';

export interface Fault {
  kind: string;
  /** Faults on different targets may overlap. One without a target needs everything else to be working. */
  target?: string;
  /** How many times it is in a deck. Those that take long to get over are rarer. */
  copies: number;
  /** Resolves once the fault has been undone, which is before the pipeline has recovered. */
  strike(dice: Dice): Promise<unknown>;
}

/** Longer than every timeout of the roles. */
const LONG_STALL_MS = 11_000;

export function faultsOf({ system, postgres, redis, rabbit, links }: Rig): Fault[] {
  const killRole = (role: RoleName, copies: number): Fault => ({
    kind: `kill ${role}`,
    target: role,
    copies,
    async strike() {
      system.role(role);
      await system.kill(role);
      await system.start(role);
    },
  });
  const killServer = (name: string, server: Pick<typeof redis, 'kill' | 'start'>, copies: number): Fault => ({
    kind: `kill ${name}`,
    target: name,
    copies,
    strike: () => server.kill().then(server.start),
  });
  const stall = async (link: string, ms: number, thenCut: boolean) => {
    links[link].stall();
    await sleep(ms);
    if (thenCut) links[link].cut();
    links[link].resume();
  };
  const refusals = () => system.metric('cdc-relay', 'readside_retries_total', { reason: 'rejected' });

  return [
    killRole('cdc-relay', 16),
    killRole('cache-projector', 10),
    killServer('Postgres', postgres, 8),
    killServer('Redis', redis, 12),
    ...(rabbit ? [killServer('RabbitMQ', rabbit, 3)] : []),
    ...LINKS.flatMap((link) => [
      { kind: 'cut', target: link, copies: 5, strike: async () => links[link].cut() },
      // What a stalled link holds either arrives late or is lost, in both directions.
      { kind: 'stall', target: link, copies: 6, strike: (dice) => stall(link, dice.below(800), dice.below(2) === 0) },
    ]),
    { kind: 'long stall', copies: 1, strike: (dice) => stall(dice.pick(LINKS), LONG_STALL_MS, false) },
    {
      kind: 'fill the queue',
      copies: 3,
      async strike() {
        const before = (await refusals()) ?? 0;
        await system.stop('cache-projector');
        await eventually(async () => (await refusals()) > before, { intervalMs: 100 });
        await system.start('cache-projector');
      },
    },
  ];
}

/** `count` faults from shuffled decks. */
export function deal(faults: Fault[], count: number, dice: Dice) {
  const deck = faults.flatMap((fault) => Array<Fault>(fault.copies).fill(fault));
  return Array.from({ length: Math.ceil(count / deck.length) }, () => dice.shuffle(deck))
    .flat()
    .slice(0, count);
}

/** Takes the next few faults that can overlap, so that one strikes while the pipeline recovers from another. */
export function takeBurst(faults: Fault[], dice: Dice) {
  const burst = faults.splice(0, 1);
  for (let more = 1 + dice.below(4); more > 0 && burst[0].target; more--) {
    const next = faults.findIndex(({ target }) => target && burst.every((other) => other.target !== target));
    if (next >= 0) burst.push(...faults.splice(next, 1));
  }
  return burst;
}
