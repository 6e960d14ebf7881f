import { MessageRejectedError, type Publisher } from '@readside/broker';
import { type Position, comparePositions, decodeMessage } from '@readside/core';

/** Acknowledgements are never further behind than this. */
const MAX_REDELIVERED = 6;

/** A queue that does what the broker contract allows, when it is told to. */
export class ModelBroker {
  /** Published, and not yet answered. */
  inFlight: { body: Buffer; resolve(): void; reject(error: Error): void }[] = [];
  /** Not yet applied. */
  queue: Buffer[] = [];
  /** Applied, but the broker has not heard so. */
  #unacknowledged: Buffer[] = [];

  /** `reach`: the broker has accepted an unbroken chain up to here. */
  constructor(public reach: Position) {}

  readonly publisher: Publisher = {
    publish: (body) => new Promise((resolve, reject) => this.inFlight.push({ body, resolve, reject })),
    close: async () => {},
  };

  accept() {
    const call = this.inFlight.shift();
    if (call) this.#enqueue(call.body);
    call?.resolve();
  }

  refuse() {
    this.inFlight.shift()?.reject(new MessageRejectedError('the queue is full'));
  }

  /** Of the calls under way the first `kept` arrive, and the publisher never learns which. */
  disconnect(kept: number) {
    for (const [i, call] of this.inFlight.splice(0).entries()) {
      if (i < kept) this.#enqueue(call.body);
      call.reject(new Error('the connection was lost'));
    }
  }

  acknowledge(count: number) {
    this.#unacknowledged = [...this.#unacknowledged, ...this.queue.splice(0, count)].slice(-MAX_REDELIVERED);
  }

  forgetAcknowledged() {
    this.#unacknowledged = [];
  }

  redeliver(count: number) {
    this.queue.unshift(...this.#unacknowledged.splice(-count));
  }

  #enqueue(body: Buffer) {
    const { from, to } = decodeMessage(body);
    if (comparePositions(from, this.reach) <= 0 && comparePositions(to, this.reach) > 0) this.reach = to;
    this.queue.push(body);
  }
}
