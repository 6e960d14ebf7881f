import {
  type Change,
  type Chunk,
  type Entry,
  MAX_TRANSACTION_BYTES,
  MAX_TRANSACTION_ROWS,
  type Manifest,
  type Message,
  type Position,
  comparePositions,
  encodeEntries,
  positionAt,
} from '@readside/core';

/** A message, less what is known only when it is sent. */
export interface Span extends Omit<Message, 'origin' | 'stored' | 'entries'> {
  /** Encoded as soon as the span is full: rows that wait as strings keep the garbage collector busy. */
  entries: Buffer;
  changeCount: number;
  bytes: number;
}

export interface PackerLimits {
  /** What the entries of one message may take. */
  messageBytes: number;
  /** A message stops growing here, to keep the projector's writes short. */
  targetBytes: number;
  transactionRows: number;
}

export const DEFAULT_LIMITS: PackerLimits = {
  messageBytes: 8 * 2 ** 20,
  targetBytes: 2 ** 18,
  transactionRows: MAX_TRANSACTION_ROWS,
};

const CHANGE_OVERHEAD_BYTES = 20;
const ENTRY_OVERHEAD_BYTES = 64;

function documentBytes(change: Change): number {
  return 'document' in change ? Buffer.byteLength(change.document) : 0;
}

/** About what a change takes in a message, besides its document. */
function overheadBytes(change: Change): number {
  return CHANGE_OVERHEAD_BYTES + change.view.length + ('id' in change ? change.id.length : 0);
}

interface Piece extends Omit<Entry, 'to'> {
  rows: number;
  documentBytes: number;
  bytes: number;
}

/** Packs transactions into an unbroken chain of spans. It does no I/O and keeps no time. */
export class Packer {
  /** Everything up to here is in a span, taken or not. */
  position: Position;
  /** The size of what has not been taken yet. */
  backlogBytes = 0;
  #asOfMs = 0;
  #sealed: Span[] = [];
  #from: Position;
  #entries: Entry[] = [];
  #bytes = 0;
  #heartbeatDue = true;
  #piece: Piece | undefined;
  #observation: { lsn: bigint; atMs: number } | undefined;

  constructor(
    start: Position,
    private manifest: Manifest,
    readonly limits: PackerLimits = DEFAULT_LIMITS,
  ) {
    this.position = this.#from = start;
  }

  get inTransaction(): boolean {
    return this.#piece !== undefined;
  }

  /** What `take` would give: a message that is full, one with rows that could still grow, or progress alone. */
  get ready(): 'full' | 'rows' | 'progress' | undefined {
    if (this.#sealed.length > 0) return 'full';
    if (this.#entries.length > 0) return 'rows';
    return this.#heartbeatDue || comparePositions(this.#from, this.position) < 0 ? 'progress' : undefined;
  }

  begin(commitLsn: bigint, committedAtMs: number): void {
    this.#piece = { commitLsn, committedAtMs, offset: 0, changes: [], rows: 0, documentBytes: 0, bytes: 0 };
  }

  /** Counts one table row, whose changes follow. */
  startRow(): void {
    if (this.#piece!.rows >= this.limits.transactionRows) this.#split();
    this.#piece!.rows++;
  }

  add(change: Change): void {
    const size = documentBytes(change);
    const bytes = size + overheadBytes(change);
    const { documentBytes: sizeSoFar, bytes: bytesSoFar } = this.#piece!;
    if (sizeSoFar + size > MAX_TRANSACTION_BYTES || bytesSoFar + bytes > this.limits.messageBytes) this.#split();
    const piece = this.#piece!;
    piece.changes.push(change);
    piece.documentBytes += size;
    piece.bytes += bytes;
  }

  /** Makes a chunk the content of the current transaction, which is a marker's and has none of its own. */
  addChunk(chunk: Chunk, changes: Change[]): void {
    const bytes = changes.reduce((sum, change) => sum + documentBytes(change) + overheadBytes(change), 0);
    Object.assign(this.#piece!, { chunk, changes, bytes });
  }

  commit(endLsn: bigint): void {
    const piece = this.#piece!;
    this.#piece = undefined;
    if (piece.changes.length > 0 || piece.offset > 0 || piece.chunk) this.#append(piece, positionAt(endLsn));
    this.#asOfMs = Math.max(this.#asOfMs, piece.committedAtMs);
    this.advance(endLsn);
  }

  /** Moves on over WAL that holds nothing for us. */
  advance(lsn: bigint): void {
    if (this.inTransaction) return;
    if (lsn > this.position.lsn) this.position = positionAt(lsn);
    if (this.#observation && this.#observation.lsn <= this.position.lsn) {
      this.#asOfMs = Math.max(this.#asOfMs, this.#observation.atMs);
      this.#observation = undefined;
      this.#heartbeatDue = true;
    }
  }

  /** The WAL ended at `lsn` at that time, so reaching it makes the stream current as of then. Asks for a heartbeat. */
  observe(lsn: bigint, atMs: number): void {
    this.#observation ??= { lsn, atMs };
    this.#heartbeatDue = true;
    this.advance(this.position.lsn);
  }

  /** Between transactions only. Entries travel with the manifest that they were made under. */
  setManifest(manifest: Manifest): void {
    if (this.#entries.length > 0) this.#seal();
    this.manifest = manifest;
  }

  take(): Span | undefined {
    if (this.#sealed.length === 0 && this.ready) this.#seal();
    const span = this.#sealed.shift();
    this.backlogBytes -= span?.bytes ?? 0;
    return span;
  }

  #split(): void {
    const piece = this.#piece!;
    const offset = piece.offset + piece.changes.length;
    if (piece.changes.length > 0) this.#append(piece, positionAt(piece.commitLsn, offset));
    this.#piece = { ...piece, offset, changes: [], rows: 0, documentBytes: 0, bytes: 0 };
  }

  #append({ commitLsn, committedAtMs, offset, changes, chunk, bytes: changeBytes }: Piece, to: Position): void {
    const bytes = changeBytes + ENTRY_OVERHEAD_BYTES;
    const room = Math.min(this.limits.targetBytes, this.limits.messageBytes) - this.#bytes;
    if (this.#entries.length > 0 && bytes > room) this.#seal();
    this.#entries.push({ to, commitLsn, committedAtMs, offset, changes, chunk });
    this.#bytes += bytes;
    this.backlogBytes += bytes;
    this.position = to;
  }

  #seal(): void {
    const { position: to, manifest } = this;
    this.#sealed.push({
      from: this.#from,
      to,
      asOfMs: this.#asOfMs,
      manifest,
      entries: encodeEntries(this.#entries),
      changeCount: this.#entries.reduce((count, { changes }) => count + changes.length, 0),
      bytes: this.#bytes,
    });
    this.#from = to;
    this.#entries = [];
    this.#bytes = 0;
    this.#heartbeatDue = false;
  }
}
