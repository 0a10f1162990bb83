// The binary packet protocol, RFC 4253 section 6.
import type { Crypto } from "../crypto/primitives.ts";
import type { ByteQueue } from "../wire/byte-queue.ts";
import { protocolError, SshError } from "../wire/errors.ts";
import { type Protection, UNPROTECTED } from "./ciphers.ts";
import { MAX_PACKET, MAX_PACKETS_PER_KEY } from "./limits.ts";

const MIN_PADDING = 4;

/** One direction's keys, with the memory to wipe when they are retired. */
export interface Keyed {
  readonly protection: Protection;
  readonly secrets: readonly Uint8Array[];
}

/** The keys and counters of one direction. */
class Direction {
  sequence = 0;
  /** Bytes under the current keys. */
  bytes = 0;
  protected keys: Keyed = { protection: UNPROTECTED, secrets: [] };
  #packets = 0;

  useKeys(keys: Keyed, resetSequence: boolean): void {
    this.wipe();
    this.keys = keys;
    this.bytes = 0;
    this.#packets = 0;
    if (resetSequence) this.sequence = 0;
  }

  wipe(): void {
    for (const secret of this.keys.secrets) secret.fill(0);
  }

  protected count(size: number): void {
    if (++this.#packets >= MAX_PACKETS_PER_KEY) throw new SshError("LIMIT_EXCEEDED", "a rekey is overdue");
    this.sequence = (this.sequence + 1) >>> 0;
    this.bytes += size;
  }
}

/** Every outgoing packet is put together here, sealed and wiped, with nothing else running in between. */
const scratch = Buffer.alloc(MAX_PACKET);

export class PacketWriter extends Direction {
  /** The bytes to send for a payload that is given in two parts, which saves a copy of bulk data. */
  seal(crypto: Crypto, head: Uint8Array, tail: Uint8Array): Uint8Array[] {
    const { protection } = this.keys;
    const end = 5 + head.length + tail.length;
    const aligned = end + MIN_PADDING - (protection.lengthInBlock ? 0 : 4);
    const padding = MIN_PADDING + (-aligned & (protection.blockSize - 1));
    if (end + padding > MAX_PACKET) throw new SshError("LIMIT_EXCEEDED", "a message is too large to send");

    const packet = scratch.subarray(0, end + padding);
    packet.writeUInt32BE(packet.length - 4, 0);
    packet[4] = padding;
    packet.set(head, 5);
    packet.set(tail, 5 + head.length);
    packet.set(crypto.random(padding), end);
    try {
      return protection.seal(this.sequence, packet);
    } finally {
      packet.fill(0);
      this.count(packet.length);
    }
  }
}

export class PacketReader extends Direction {
  /** The length of the packet that is arriving, once known. */
  #length: number | undefined;

  /** The next payload, or undefined until a whole packet is there and its tag is right. */
  open(input: ByteQueue, limit: number): Uint8Array | undefined {
    const { protection } = this.keys;
    const { blockSize, tagSize, lengthInBlock } = protection;
    if (this.#length === undefined) {
      const headSize = lengthInBlock ? blockSize : 4;
      if (input.length < headSize) return undefined;
      const length = protection.readLength(this.sequence, input.peek(headSize));
      const misaligned = (length + (lengthInBlock ? 4 : 0)) % blockSize !== 0;
      // The same words as for a wrong tag: the length is not authenticated yet, so say nothing of it.
      if (length < 2 + MIN_PADDING || length > limit || misaligned) throw corrupt();
      this.#length = length;
    }
    const size = 4 + this.#length;
    if (input.length < size + tagSize) return undefined;
    this.#length = undefined;

    const body = protection.open(this.sequence, input.take(size), input.take(tagSize));
    if (!body) throw corrupt();
    this.count(size);
    const padding = body[0] ?? 0;
    if (padding < MIN_PADDING || padding > body.length - 2)
      throw protocolError("a packet has invalid padding");
    return body.subarray(1, body.length - padding);
  }
}

function corrupt(): SshError {
  return new SshError("CORRUPT_PACKET", "a packet is corrupt or too large");
}
