import { readdirSync, readFileSync } from "node:fs";
import { afterEach, expect, test, vi } from "vitest";
import { runInput } from "../../fuzz/support/check.ts";
import { savingFindings } from "../../fuzz/support/findings.ts";
import { tempDir } from "../support/process.ts";

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test("a target that never ends fails", async () => {
  vi.useFakeTimers();
  const running = expect(runInput(() => new Promise(() => {}), Buffer.of(1))).rejects.toThrow("hangs");
  await vi.runAllTimersAsync();
  await running;
});

test("the first input that fails at a place is saved as it came", async () => {
  vi.spyOn(console, "error").mockImplementation(() => {});
  const folder = tempDir();
  const fuzz = savingFindings((data) => {
    const [first] = data;
    data.fill(0);
    if (first > 1) throw new Error(`bad ${first}`);
  }, `${folder}/`);
  for (const byte of [1, 2, 3]) await fuzz(Buffer.of(byte));
  expect(readdirSync(folder).map((name) => [...readFileSync(`${folder}/${name}`)])).toEqual([[2]]);
});
