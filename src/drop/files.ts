// Reading the files that an operator names, with errors that say what is wrong.
import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from "node:fs";
import { toError } from "../wire/errors.ts";
import { escapeText } from "../wire/escape.ts";

const CAUSES = new Map([
  ["ENOENT", "no such file or folder"],
  ["EACCES", "permission denied"],
  ["EPERM", "operation not permitted"],
  ["EISDIR", "it is a folder"],
  ["ENOTDIR", "a part of the path is not a folder"],
  ["EEXIST", "it already exists"],
  ["EROFS", "the file system is read-only"],
  ["ENOSPC", "the disk is full"],
  ["EMFILE", "too many open files"],
  ["ENAMETOOLONG", "the name is too long"],
  ["EADDRINUSE", "the address is already in use"],
  ["EADDRNOTAVAIL", "this machine has no such address"],
  ["ERR_INVALID_ARG_VALUE", "the name is not valid"],
]);

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException | undefined)?.code;
}

/** The cause of a failed system call in plain words, or else the error's own message. */
export function causeOf(error: unknown): string {
  return CAUSES.get(codeOf(error) ?? "") ?? toError(error).message;
}

export function fileError(action: string, path: string, cause: unknown): Error {
  return new Error(`cannot ${action} ${escapeText(path)}: ${causeOf(cause)}`, { cause });
}

/** Opens a regular file. A pipe or a device is refused without waiting, since it could block the server. */
export function openRegularFile(path: string): { fd: number; stats: Stats } {
  let fd: number | undefined;
  try {
    fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK);
    const stats = fstatSync(fd);
    if (stats.isFile()) return { fd, stats };
    throw new Error(stats.isDirectory() ? "it is a folder" : "it is not a regular file");
  } catch (error) {
    if (fd !== undefined) closeSync(fd);
    throw fileError("read", path, error);
  }
}

/** All that is left in `fd`. `expected` is a guess at the size, which pipes and /proc files do not give. */
export function readToEnd(fd: number, limit: number, expected = 0): Buffer {
  let buffer = Buffer.allocUnsafe(Math.min(expected, limit) + 1);
  for (let length = 0; expected <= limit && length <= limit; ) {
    if (length === buffer.length) {
      const larger = Buffer.concat([buffer], Math.min(2 * length + 4096, limit + 1));
      buffer.fill(0);
      buffer = larger;
    }
    const count = readSync(fd, buffer, length, buffer.length - length, null);
    if (count === 0) return buffer.subarray(0, length);
    length += count;
  }
  buffer.fill(0);
  throw new Error(`it is larger than ${limit} bytes`);
}

/** A whole file of at most `limit` bytes. Only a command, never the server, should allow `pipes`. */
export function readWholeFile(path: string, limit: number, { pipes = false } = {}): Buffer {
  const regular = pipes ? undefined : openRegularFile(path);
  let fd = regular?.fd;
  try {
    fd ??= openSync(path, "r");
    return readToEnd(fd, limit, (regular?.stats ?? fstatSync(fd)).size);
  } catch (error) {
    throw fileError("read", path, error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}
