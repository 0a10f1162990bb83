import { PacketReader } from "../../src/transport/packets.ts";

/** Every payload that our side decrypts while `action` runs, which must make one connection. */
export async function overhear(action: () => Promise<unknown>): Promise<Buffer[]> {
  const payloads: Buffer[] = [];
  const { open } = PacketReader.prototype;
  PacketReader.prototype.open = function (input, limit) {
    const payload = open.call(this, input, limit);
    if (payload) payloads.push(Buffer.from(payload));
    return payload;
  };
  try {
    await action();
    return payloads;
  } finally {
    PacketReader.prototype.open = open;
  }
}

/** The first key exchange, and all that follows it. */
export function atNewKeys(payloads: Buffer[]): [clear: Buffer[], sealed: Buffer[]] {
  const end = payloads.findIndex(([number]) => number === 21) + 1;
  return [payloads.slice(0, end), payloads.slice(end)];
}

export function channelData(payloads: Buffer[]): Buffer {
  return Buffer.concat(payloads.filter(([number]) => number === 94).map((payload) => payload.subarray(9)));
}
