import { digest } from '@readside/core';

/** Random choices that follow from a seed. */
export class Dice {
  #rolls = 0;

  constructor(private readonly seed: unknown) {}

  /** A whole number from 0 to `count - 1`. */
  below(count: number) {
    return parseInt(digest([this.seed, this.#rolls++]), 16) % count;
  }

  pick<T>(choices: readonly T[]) {
    return choices[this.below(choices.length)];
  }

  shuffle<T>(items: readonly T[]) {
    const left = [...items];
    return items.map(() => left.splice(this.below(left.length), 1)[0]);
  }
}
