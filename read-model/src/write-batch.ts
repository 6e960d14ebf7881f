import { formatPosition } from '@readside/core';
import { type Redis, Script } from '@readside/redis';
import { changeLogEntries } from './change-log.ts';
import { type Keys, STORE_FORMAT } from './keys.ts';
import { type FailedEvent, type State, VIEW_FIELD, formatHead } from './state.ts';
import type { ViewLayout } from './view-layout.ts';

/**
 * ARGV: the revision expected, then commands, each led by its length. `EXISTS` commands come first and must find nothing.
 *
 * Redis does not roll a script back. `writing` is therefore set by the first write, which is also the one that a full or
 * read-only Redis refuses, and cleared by the last: if anything between them fails, the mark stays and counts as a loss.
 */
const COMMIT = new Script<CommitResult>(`
if (redis.call('HGET', KEYS[1], 'revision') or '') ~= ARGV[1] then return 'conflict' end
local at, last = 2, #ARGV
local function run()
  local first = at + 1
  at = first + tonumber(ARGV[at])
  return redis.call(unpack(ARGV, first, at - 1))
end
while ARGV[at + 1] == 'EXISTS' do
  if run() > 0 then return 'occupied' end
end
redis.call('HSET', KEYS[1], 'writing', '1')
while at <= last do run() end
redis.call('HDEL', KEYS[1], 'writing')
return 'committed'`);

/** `conflict`: the state has changed since it was read. `occupied`: a key taken to be free is not. Neither writes. */
export type CommitResult = 'committed' | 'conflict' | 'occupied';

/** Within Lua's limit on `unpack`, and even, so that pairs stay together. */
const MAX_ARGUMENTS = 2_000;

/** In the order that they run: removals come before additions. */
const COMMANDS = ['EXISTS', 'UNLINK', 'ZREM', 'SREM', 'HDEL', 'MSET', 'ZADD', 'SADD', 'HSET'] as const;
type Command = (typeof COMMANDS)[number];

/** Writes that reach Redis together with the state, or not at all. A batch speaks of each row once. */
export class WriteBatch {
  /** Arguments by command, then by key; '' for commands that take many keys. */
  readonly #arguments = new Map<Command, Map<string, string[]>>();
  /** Changed ids by change log. */
  readonly #logged = new Map<string, string[] | 'reset'>();

  /** The batch holds only if nothing is stored under the row's key. */
  expectFree(layout: ViewLayout, id: string): void {
    this.#list('EXISTS').push(layout.keyOf(id));
  }

  /** With `mend`, entries that should be there already are written too. */
  putRow(layout: ViewLayout, id: string, before: string | undefined, document: string, mend: boolean): void {
    if (document !== before) this.#list('MSET').push(layout.keyOf(id), document);
    else if (!mend) return;
    const members = layout.members(id, document) ?? [];
    const old = before === undefined ? undefined : before === document ? members : layout.members(id, before);
    for (let i = 0; i < members.length; i++) {
      const { key } = layout.indexes[i]!;
      const moved = old?.[i] !== members[i];
      if (old && moved) this.#list('ZREM', key).push(old[i]!);
      if (mend || moved) this.#list('ZADD', key).push('0', members[i]!);
    }
  }

  removeRow(layout: ViewLayout, id: string, before: string): void {
    this.removeKey(layout.keyOf(id));
    layout.members(id, before)?.forEach((member, i) => this.removeMember(layout.indexes[i]!.key, member));
  }

  removeKey(key: string): void {
    this.#list('UNLINK').push(key);
  }

  removeMember(index: string, member: string): void {
    this.#list('ZREM', index).push(member);
  }

  setSeen(layout: ViewLayout, id: string, seen: boolean): void {
    this.#list(seen ? 'SADD' : 'SREM', layout.seenKey).push(id);
  }

  setFailed(layout: ViewLayout, id: string, event: FailedEvent | undefined): void {
    if (event) this.#list('HSET', layout.failedKey).push(id, JSON.stringify(event));
    else this.#list('HDEL', layout.failedKey).push(id);
  }

  /** Tells live queries that the row has changed. */
  logChange({ changesKey }: ViewLayout, id: string): void {
    const ids = this.#logged.get(changesKey);
    if (!ids) this.#logged.set(changesKey, [id]);
    else if (ids !== 'reset') ids.push(id);
  }

  /** Tells live queries to start over from a snapshot. */
  logReset({ changesKey }: ViewLayout): void {
    this.#logged.set(changesKey, 'reset');
  }

  /** Applies the batch and replaces the state `before` by `after`, writing only what differs between the two. */
  commit(redis: Redis, keys: Keys, before: State, after: State): Promise<CommitResult> {
    this.#saveState(keys, before, after);
    const args = [before.revision];
    for (const command of COMMANDS) {
      for (const [key, list] of this.#arguments.get(command) ?? []) {
        for (let start = 0; start < list.length; start += MAX_ARGUMENTS) {
          const end = Math.min(list.length, start + MAX_ARGUMENTS);
          if (key === '') args.push(String(end - start + 1), command);
          else args.push(String(end - start + 2), command, key);
          for (let i = start; i < end; i++) args.push(list[i]!);
        }
      }
    }
    for (const [key, ids] of this.#logged) {
      for (const command of changeLogEntries(key, after.head!.position, ids))
        args.push(String(command.length), ...command);
    }
    const moved = after.head && after.head.position !== before.head?.position;
    if (moved) args.push('3', 'PUBLISH', keys.positions, formatPosition(after.head.position));
    return COMMIT.run(redis, [keys.state], args);
  }

  #saveState(keys: Keys, before: State, after: State): void {
    const fields = this.#list('HSET', keys.state);
    fields.push('format', STORE_FORMAT, 'revision', after.revision, 'head', after.head ? formatHead(after.head) : '');
    if (after.applied !== before.applied) fields.push('applied', String(after.applied));
    if (after.chain !== before.chain) fields.push('chain', JSON.stringify(after.chain));
    if (after.retired !== before.retired) fields.push('retired', JSON.stringify(after.retired));
    if (after.views === before.views) return;
    for (const [name, record] of after.views) {
      if (record !== before.views.get(name)) fields.push(VIEW_FIELD + name, JSON.stringify(record));
    }
    for (const name of before.views.keys())
      if (!after.views.has(name)) this.#list('HDEL', keys.state).push(VIEW_FIELD + name);
  }

  #list(command: Command, key = ''): string[] {
    let byKey = this.#arguments.get(command);
    if (!byKey) this.#arguments.set(command, (byKey = new Map<string, string[]>()));
    let list = byKey.get(key);
    if (!list) byKey.set(key, (list = []));
    return list;
  }
}
