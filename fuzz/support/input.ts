// How targets cut an input into parts.

/** Parts are divided by a mark, not by lengths, so that an insertion or a splice keeps the others whole. */
const MARK = Buffer.from("\xfe\xed|\xfa", "latin1");

export function splitParts(data: Buffer): Buffer[] {
  const parts: Buffer[] = [];
  let start = 0;
  for (let end = data.indexOf(MARK); end >= 0; end = data.indexOf(MARK, start)) {
    parts.push(data.subarray(start, end));
    start = end + MARK.length;
  }
  return [...parts, data.subarray(start)];
}

export function joinParts(parts: readonly Uint8Array[]): Buffer {
  return Buffer.concat(parts.flatMap((part) => [MARK, part]).slice(1));
}

/** Copies of `data` in pieces of `size` bytes, or in one piece if `size` is 0. */
export function chunksOf(data: Buffer, size: number): Buffer[] {
  const step = size || data.length;
  const chunks: Buffer[] = [];
  for (let at = 0; at < data.length; at += step) chunks.push(Buffer.from(data.subarray(at, at + step)));
  return chunks;
}

export function pick<T>(choices: readonly T[], number = 0): T {
  return choices[number % choices.length] as T;
}
