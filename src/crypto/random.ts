import platform from "node:crypto";

/** A call into the system's generator costs as much as encrypting a packet, so draw in blocks. */
const BLOCK_SIZE = 4096;

let block = Buffer.alloc(0);
let used = 0;

/** Fresh random bytes. No byte is handed out twice, and the caller may wipe what it gets. */
export function random(length: number): Uint8Array {
  if (used + length > block.length) {
    block = platform.randomBytes(Math.max(BLOCK_SIZE, length));
    used = 0;
  }
  used += length;
  return block.subarray(used - length, used);
}
