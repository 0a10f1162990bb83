import type { Readable } from "node:stream";
import { ReadStream } from "node:tty";
import { MAX_PASSPHRASE, readLine } from "../drop/line-input.ts";

/** Ctrl-C at a prompt. The exit code is 130, as if the signal had come. */
export class Cancelled extends Error {
  override name = "Cancelled";
}

/** Reads one line from a terminal, with no echo, or from a pipe. The prompt goes to stderr. */
export async function promptHidden(prompt: string, input: Readable, limit = MAX_PASSPHRASE): Promise<Buffer> {
  const terminal = input instanceof ReadStream ? input : undefined;
  // Echo is off before the prompt shows, so that nothing typed in answer can appear.
  terminal?.setRawMode(true);
  process.stderr.write(prompt);
  try {
    const line = await readLine(input, { terminal: terminal !== undefined, limit });
    if (line === "cancelled") throw new Cancelled();
    if (line === "too long") throw new Error(`the line is longer than ${limit} bytes`);
    return line;
  } finally {
    terminal?.setRawMode(false);
    process.stderr.write("\n");
  }
}
