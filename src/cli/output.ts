import { causeOf } from "../drop/files.ts";

/** Writes to stdout and waits, so that a full disk or a closed pipe becomes a failure of the command. */
export function print(content: string | Uint8Array): Promise<void> {
  return new Promise((resolve, reject) => {
    const fail = (cause: Error): void => reject(new Error(`cannot write the output: ${causeOf(cause)}`));
    process.stdout.once("error", fail).write(content, (error) => {
      if (error) return fail(error);
      process.stdout.off("error", fail);
      resolve();
    });
  });
}
