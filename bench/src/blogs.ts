/** SQL for the benchmark's rows: documents of about 530 bytes, by 100 authors. */

const CONTENT = 'repeat(md5(random()::text), 12)';

export function insertBlogs(count: number): string {
  return `INSERT INTO blogs (title, content, author, created_on, last_updated)
    SELECT 'Post ' || i, ${CONTENT}, 'author' || floor(random() * 100), clock_timestamp(), clock_timestamp()
    FROM generate_series(1, ${count}) i`;
}

/** An edit as the write API makes it, of the `n`th group of rows. Groups are far apart from one `n` to the next. */
export function updateBlogs(count: number, groups: number): string {
  return `UPDATE blogs SET title = 'Edited', content = ${CONTENT}, last_updated = clock_timestamp()
    WHERE blog_id BETWEEN n::int8 * 7919 % ${groups} * ${count} + 1 AND (n::int8 * 7919 % ${groups} + 1) * ${count}`;
}

/** `statement` may use the count `n`. */
export function repeatInTransactions(statement: string, times: number): string {
  return `DO $$ BEGIN FOR n IN 1..${times} LOOP ${statement}; COMMIT; END LOOP; END $$`;
}
