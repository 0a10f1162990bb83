import { createHash } from "node:crypto";
import { writeFileSync } from "node:fs";
import { type Fuzz, runInput } from "./check.ts";

/** Jazzer.js neither says when a run is over nor exits, so a target's server is closed once inputs stop coming. */
export function stoppingWhenIdle(fuzz: Fuzz, stop: () => unknown, idleMs = 10_000): Fuzz {
  let timer: NodeJS.Timeout | undefined;
  return async (data) => {
    clearTimeout(timer);
    await fuzz(data);
    timer = setTimeout(stop, idleMs);
  };
}

/** Saves the first input that fails at each place and carries on, so that one fault hides no other. */
export function savingFindings(fuzz: Fuzz, prefix: string): (data: Buffer) => Promise<void> {
  const seen = new Set<string>();
  return async (data) => {
    try {
      await runInput(fuzz, data);
    } catch (error) {
      const report = error instanceof Error ? String(error.stack) : String(error);
      const place =
        report
          .match(/^ +at .*/gm)
          ?.slice(0, 3)
          .join() ?? report;
      if (seen.has(place)) return;
      seen.add(place);
      const path = prefix + createHash("sha256").update(data).digest("hex").slice(0, 16);
      writeFileSync(path, data);
      console.error(`FINDING ${path}\n${report}`);
    }
  };
}
