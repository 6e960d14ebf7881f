import { parse } from 'postgres-array';

export type ArrayText = (string | null | ArrayText)[];

/** Splits Postgres's text for an array into the text of its elements. */
export function parseArrayText(text: string, delimiter: string): ArrayText {
  if (delimiter === ',') return parse(text);
  // postgres-array knows only commas, and box[] uses semicolons: swap the two going in, and back coming out.
  const swap = (part: string): string =>
    part
      .split(delimiter)
      .map((piece) => piece.replaceAll(',', delimiter))
      .join(',');
  return parse(swap(text), swap);
}
