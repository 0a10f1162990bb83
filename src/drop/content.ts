// A secret's bytes, from memory or streamed from a file.
import { closeSync, fstatSync, read } from "node:fs";
import { fileError, openRegularFile, readToEnd } from "./files.ts";

/** A file up to this size is read in one go. A larger one is read in pieces of this size. */
export const CHUNK_SIZE = 256 * 1024;

export interface Content {
  readonly size: number;
  /** At least one byte unless `position` is at the end. Valid until the next call. */
  read(position: number, length: number): Uint8Array | Promise<Uint8Array>;
  /** Wipes what was read. Call it once, with no read under way. */
  close(): void;
}

/** With `wipe`, the bytes are this content's own. */
export function contentOf(bytes: Uint8Array, { wipe }: { wipe: boolean }): Content {
  return {
    size: bytes.length,
    read: (position, length) => bytes.subarray(position, position + length),
    close: () => void (wipe && bytes.fill(0)),
  };
}

export function openFileContent(path: string): Content {
  const { fd, stats } = openRegularFile(path);
  const { size } = stats;
  if (size <= CHUNK_SIZE) {
    try {
      return contentOf(readToEnd(fd, CHUNK_SIZE, size), { wipe: true });
    } catch (error) {
      throw fileError("read", path, error);
    } finally {
      closeSync(fd);
    }
  }
  let buffer: Buffer | undefined;
  // Half of one version and half of another must not pass for a secret, so the last piece waits for this.
  const isUnchanged = (): boolean => {
    const now = fstatSync(fd);
    return now.size === size && now.mtimeMs === stats.mtimeMs;
  };
  return {
    size,
    read(position, length) {
      buffer ??= Buffer.allocUnsafeSlow(CHUNK_SIZE);
      const target = buffer.subarray(0, Math.max(0, Math.min(length, size - position)));
      if (target.length === 0) return target;
      return new Promise<number>((resolve, reject) => {
        read(fd, target, 0, target.length, position, (error, count) =>
          error ? reject(error) : resolve(count),
        );
      })
        .then((count) => {
          if (count > 0 && (position + count < size || isUnchanged())) return target.subarray(0, count);
          throw new Error("it changed during the delivery");
        })
        .catch((error) => Promise.reject(fileError("read", path, error)));
    },
    close() {
      buffer?.fill(0);
      closeSync(fd);
    },
  };
}

/** The pieces of a content, in order. Each is valid until the next is asked for. */
export async function* chunksOf(content: Pick<Content, "size" | "read">): AsyncGenerator<Uint8Array> {
  let position = 0;
  do {
    const chunk = await content.read(position, CHUNK_SIZE);
    position += chunk.length;
    yield chunk;
  } while (position < content.size);
}
