import { crc32 } from 'node:zlib';
import { ConfigurationError, ReadsideError } from './errors.ts';
import type { Change, Chunk, Entry, FailureReason, LossReason, Manifest, Message } from './message.ts';
import { formatLsn, formatPosition, parseLsn, parsePosition, positionAt } from './position.ts';

/*
 * Format 1:   readside/1 <CRC-32 of the rest, 8 hex digits>\n<header JSON>\0<document>\0<document>…
 *
 * Postgres text cannot hold NUL, so documents travel unescaped, in the order of the changes that have one.
 */
export const MESSAGE_FORMAT = 1;

const PREAMBLE = /^readside\/(\d+) ([0-9a-f]{8})\n/;
const PREAMBLE_BYTES = preamble(0).length;

type WireChange = [op: Change['op'], view: string, id?: string, detail?: string];
/** LSNs are decimal here: there are two in every entry, and that form is the cheapest to write and read. */
type WireEntry = [
  lsn: string,
  ordinal: number,
  commitLsn: string,
  committedAtMs: number,
  offset: number,
  changes: WireChange[],
  chunk?: Chunk,
];

interface Header {
  source: string;
  session: string;
  walEnd: string;
  from: string;
  to: string;
  stored: string;
  asOfMs: number;
  manifest: Manifest;
  entries: WireEntry[];
}

export class UnreadableMessageError extends ReadsideError {
  constructor(why: string) {
    super('unreadable_message', `the message ${why}`);
  }
}

function preamble(checksum: number): string {
  return `readside/${MESSAGE_FORMAT} ${checksum.toString(16).padStart(8, '0')}\n`;
}

export function encodeMessage({ origin, from, to, stored, asOfMs, manifest, entries }: Message): Buffer {
  const parts = [''];
  const header: Header = {
    ...origin,
    walEnd: formatLsn(origin.walEnd),
    from: formatPosition(from),
    to: formatPosition(to),
    stored: formatPosition(stored),
    asOfMs,
    manifest,
    entries: entries.map((entry) => encodeEntry(entry, parts)),
  };
  parts[0] = preamble(0) + JSON.stringify(header);
  const body = Buffer.from(parts.join('\0'));
  body.write(preamble(crc32(body.subarray(PREAMBLE_BYTES))));
  return body;
}

function encodeEntry({ to, commitLsn, committedAtMs, offset, changes, chunk }: Entry, documents: string[]): WireEntry {
  const wireChanges = changes.map((change): WireChange => {
    if ('document' in change) documents.push(change.document);
    switch (change.op) {
      case 'patch':
        return [change.op, change.view, change.id, change.base];
      case 'fail':
        return [change.op, change.view, change.id, change.reason];
      case 'truncate':
        return [change.op, change.view];
      case 'invalidate':
        return [change.op, change.view, '', change.reason];
      default:
        return [change.op, change.view, change.id];
    }
  });
  const wire: WireEntry = [to.lsn.toString(), to.ordinal, commitLsn.toString(), committedAtMs, offset, wireChanges];
  if (chunk) wire.push(chunk);
  return wire;
}

/** Throws `UnreadableMessageError` for damaged or foreign bytes, and a `ConfigurationError` for a later format. */
export function decodeMessage(body: Buffer): Message {
  const [start, format, checksum] = PREAMBLE.exec(body.toString('latin1', 0, 32)) ?? [];
  if (start === undefined) throw new UnreadableMessageError('is not from a Readside relay');
  const rest = body.subarray(start.length);
  if (crc32(rest) !== parseInt(checksum!, 16)) throw new UnreadableMessageError('does not match its checksum');
  if (Number(format) !== MESSAGE_FORMAT) {
    throw new ConfigurationError(
      'newer_format',
      `the relay sends message format ${format}, which this release predates`,
      {
        fix: 'Upgrade the projector. The message stays queued.',
      },
    );
  }
  try {
    return decodeParts(rest.toString().split('\0'));
  } catch {
    throw new UnreadableMessageError('has a malformed header');
  }
}

function decodeParts(parts: string[]): Message {
  const header = JSON.parse(parts[0]!) as Header;
  let nextDocument = 1;
  const decodeChange = ([op, view, id = '', detail = '']: WireChange): Change => {
    switch (op) {
      case 'insert':
      case 'put':
        return { op, view, id, document: parts[nextDocument++]! };
      case 'patch':
        return { op, view, id, document: parts[nextDocument++]!, base: detail };
      case 'delete':
        return { op, view, id };
      case 'fail':
        return { op, view, id, reason: detail as FailureReason };
      case 'truncate':
        return { op, view };
      case 'invalidate':
        return { op, view, reason: detail as LossReason };
      default:
        throw new RangeError('unknown kind of change');
    }
  };
  const message: Message = {
    origin: { source: header.source, session: header.session, walEnd: parseLsn(header.walEnd) },
    from: parsePosition(header.from),
    to: parsePosition(header.to),
    stored: parsePosition(header.stored),
    asOfMs: header.asOfMs,
    manifest: header.manifest,
    entries: header.entries.map(([lsn, ordinal, commitLsn, committedAtMs, offset, changes, chunk]) => ({
      to: positionAt(BigInt(lsn), ordinal),
      commitLsn: BigInt(commitLsn),
      committedAtMs,
      offset,
      changes: changes.map(decodeChange),
      chunk,
    })),
  };
  if (nextDocument !== parts.length) throw new RangeError('the documents do not match the changes');
  return message;
}
