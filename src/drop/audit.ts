import { promises } from "node:fs";
import { codeOf, fileError } from "./files.ts";
import { APPEND } from "./log.ts";

/** One line of `audit_log`. What is unknown is null, so that every line has every field. */
export interface AuditRecord {
  readonly address: string;
  readonly port: number;
  readonly user: string | null;
  readonly name: string | null;
  readonly fingerprint: string | null;
  readonly certificate_id: string | null;
  readonly secret: string | null;
  readonly via: string;
  readonly outcome: "delivered" | "refused";
  readonly reason: string | null;
}

/** Pure ASCII, so that a peer's text can do nothing in the terminal of whoever reads the file. */
function toLine(record: AuditRecord): string {
  const json = JSON.stringify({ time: new Date().toISOString(), ...record });
  return `${json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)}\n`;
}

/** Lines that come while one batch is being written share the next write and its sync. */
export class AuditLog {
  readonly #path: string;
  #next: { lines: string[]; written: Promise<void> } | undefined;
  #previous: Promise<unknown> = Promise.resolve();
  /** A full disk has left half a line. */
  #torn = false;

  constructor(path: string) {
    this.#path = path;
  }

  /** Resolves when every line so far has been written, or has failed. */
  get settled(): Promise<unknown> {
    return this.#previous;
  }

  /** Resolves once the line is on disk. */
  record(record: AuditRecord): Promise<void> {
    if (!this.#next) {
      const lines: string[] = [];
      const written = this.#previous.then(() => {
        this.#next = undefined;
        return this.#append(lines.join(""));
      });
      this.#next = { lines, written };
      this.#previous = written.catch(() => {});
    }
    this.#next.lines.push(toLine(record));
    return this.#next.written;
  }

  /** The file is opened for each batch, so no line can go to one that was rotated away or deleted. */
  async #append(lines: string): Promise<void> {
    try {
      const file = await promises.open(this.#path, APPEND, 0o600);
      try {
        const text = this.#torn ? `\n${lines}` : lines;
        const { bytesWritten } = await file.write(text);
        this.#torn = bytesWritten < text.length;
        if (this.#torn) throw new Error("the disk is full");
        // A pipe or a terminal cannot be synced.
        await file.datasync().catch((error) => {
          if (codeOf(error) !== "EINVAL") throw error;
        });
      } finally {
        await file.close();
      }
    } catch (error) {
      throw fileError("write", this.#path, error);
    }
  }
}
