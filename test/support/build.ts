import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { join } from "node:path";
import { compileCommand, ROOT } from "../../scripts/compile.mjs";

/** Builds the command once for a test run, in a folder of that run's own. */
export default async function setup() {
  mkdirSync(join(ROOT, ".cache"), { recursive: true });
  const folder = mkdtempSync(join(ROOT, ".cache", "test-"));
  await compileCommand(folder);
  process.env.SSH_DROP_CLI = join(folder, "ssh-drop.js");
  return () => rmSync(folder, { recursive: true, force: true });
}
