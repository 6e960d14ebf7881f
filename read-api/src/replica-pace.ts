import { comparePositions } from '@readside/core';
import type { Head } from '@readside/read-model';

/** Polls of the primary that a replica may be behind by: under a second, so that a waiting read outlasts the switch. */
const REMEMBERED_HEADS = 4;

/**
 * Judges a replica by what it holds against what the primary held. Its own lag cannot tell, since that grows just the
 * same when the pipeline stops; nor can its link's state, which stays `up` for a minute when the network stalls.
 */
export class ReplicaPace {
  /** Whether reads may go to the replica. */
  keepsUp = false;
  #primaryHeads: Head[] = [];
  #replicaHead: Head | undefined;
  #primaryTried = false;

  /** Without a head the primary is down or empty, and the replica is held to what it had last. */
  primaryAt(head: Head | undefined): void {
    this.#primaryTried = true;
    if (head) this.#primaryHeads = [...this.#primaryHeads, head].slice(-REMEMBERED_HEADS);
    this.#judge();
  }

  replicaAt(head: Head | undefined): void {
    this.#replicaHead = head;
    this.#judge();
  }

  /** To be taken on, it must have the primary's latest head, so that reads do not step back. */
  #judge(): void {
    const head = this.#replicaHead;
    const owed = this.#primaryHeads.at(this.keepsUp ? 0 : -1);
    this.keepsUp = this.#primaryTried && head !== undefined && (owed === undefined || hasReached(head, owed));
  }
}

/** Positions of different epochs do not compare: Postgres may have gone back between them. */
function hasReached(head: Head, owed: Head): boolean {
  if (head.epoch !== owed.epoch) return head.asOfMs > owed.asOfMs;
  return head.asOfMs >= owed.asOfMs && comparePositions(head.position, owed.position) >= 0;
}
