import { RequestError, request } from './http.ts';
import { tokenHeaders } from './token.ts';

// All that the blog panel asks of the public API.

export interface Draft {
  title: string;
  content: string;
  author: string;
}

export interface Written {
  id: number;
  position: string;
}

/** Sending the same `idempotencyKey` again, after an answer was lost, creates no second post. */
export async function writePost(draft: Draft, idempotencyKey: string, jwt: string): Promise<Written> {
  const { text, headers } = await request('data/blog', {
    method: 'POST',
    body: draft,
    headers: { ...tokenHeaders(jwt), 'Idempotency-Key': idempotencyKey },
  });
  return { id: (JSON.parse(text) as { blog_id: number }).blog_id, position: headers.get('Readside-Position')! };
}

const PASSING = ['position_not_reached', 'too_many_waiting', 'view_incomplete', 'redis_unavailable'];
const RETRY_MS = 100;

/** The post as Redis has it, for however long that takes. `onDelay` hears of each read that gave up waiting. */
export async function awaitPost(
  { id, position }: Written,
  jwt: string,
  signal: AbortSignal,
  onDelay: (why: string) => void,
): Promise<Draft> {
  const headers = { ...tokenHeaders(jwt), 'Readside-Min-Position': position };
  for (;;) {
    try {
      return JSON.parse((await request(`data/blog/${id}`, { headers, signal })).text) as Draft;
    } catch (error) {
      if (!(error instanceof RequestError && PASSING.includes(error.code))) throw error;
      onDelay(error.message);
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
    }
  }
}
