// `npm run mutate [WORD]`: breaks each security check in a copy of the tree, and expects a test to fail.
import { spawnSync } from "node:child_process";
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { MUTATIONS } from "./checks.mjs";

const copy = mkdtempSync(join(tmpdir(), "ssh-drop-mutate-"));
process.on("exit", () => rmSync(copy, { recursive: true, force: true }));
for (const path of ["src", "test", "scripts", "package.json", "tsconfig.json", "vitest.config.ts"]) {
  cpSync(path, join(copy, path), { recursive: true });
}
symlinkSync(resolve("node_modules"), join(copy, "node_modules"));

const chosen = MUTATIONS.filter(([name]) => name.match(process.argv[2] ?? ""));
let missed = 0;
for (const [name, file, check, broken, tests] of chosen) {
  const path = join(copy, "src", file);
  const original = readFileSync(path, "utf8");
  writeFileSync(path, original.replace(check, broken));
  const args = ["node_modules/vitest/vitest.mjs", "run", "--bail=1", "--reporter=json", ...tests.split(" ")];
  const { stdout } = spawnSync(process.execPath, args, { cwd: copy, encoding: "utf8", maxBuffer: 2 ** 28 });
  writeFileSync(path, original);
  // A run that fails in some other way, such as a syntax error, has noticed nothing.
  const results = JSON.parse(stdout.slice(stdout.indexOf('{"num'))).testResults;
  const failure = results
    .flatMap((file) => file.assertionResults)
    .find(({ status }) => status === "failed")?.fullName;
  if (!failure) missed++;
  console.log(failure ? `caught  ${name}: ${failure.slice(0, 130)}` : `MISSED  ${name}`);
}
console.log(`${chosen.length - missed} of ${chosen.length} broken checks were caught`);
process.exitCode = missed > 0 ? 1 : 0;
