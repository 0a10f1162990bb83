// Prompts on the controlling terminal, which leaves stdin to the program that `run` starts.
import { closeSync, constants, openSync, readSync } from "node:fs";
import { Readable } from "node:stream";
import { ReadStream } from "node:tty";
import { codeOf } from "../drop/files.ts";
import { MAX_PASSPHRASE, readLine } from "../drop/line-input.ts";
import { Cancelled } from "./prompt.ts";

const TERMINAL = "/dev/tty";
const POLL_MS = 20;

export function hasTerminal(): boolean {
  try {
    closeSync(openSync(TERMINAL, "r"));
    return true;
  } catch {
    return false;
  }
}

/** Polled, because on Bun a `tty.ReadStream` leaves a read pending that takes the next line typed. */
function typedKeys(): Readable {
  const fd = openSync(TERMINAL, constants.O_RDONLY | constants.O_NONBLOCK);
  const timer = setInterval(() => {
    const chunk = Buffer.alloc(MAX_PASSPHRASE);
    try {
      const count = readSync(fd, chunk);
      keys.push(count > 0 ? chunk.subarray(0, count) : null);
    } catch (error) {
      if (codeOf(error) !== "EAGAIN") keys.destroy(error as Error);
    }
  }, POLL_MS);
  const keys = new Readable({
    read() {},
    destroy(error, done) {
      clearInterval(timer);
      closeSync(fd);
      done(error);
    },
  });
  return keys;
}

/** Reads one line with no echo. Call it only if `hasTerminal()`. */
export async function askTerminal(prompt: string): Promise<Buffer> {
  const [terminal, keys] = [new ReadStream(openSync(TERMINAL, "r")), typedKeys()];
  const restore = (): void => void terminal.setRawMode(false);
  // The server may give up, and the command end, while the prompt is still open.
  process.once("exit", restore);
  terminal.setRawMode(true);
  process.stderr.write(prompt);
  try {
    const line = await readLine(keys, { terminal: true, limit: MAX_PASSPHRASE });
    if (line === "cancelled") throw new Cancelled();
    if (line === "too long") throw new Error(`the line is longer than ${MAX_PASSPHRASE} bytes`);
    return line;
  } finally {
    process.off("exit", restore);
    restore();
    for (const stream of [terminal, keys]) stream.destroy();
    process.stderr.write("\n");
  }
}
