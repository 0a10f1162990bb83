// Input: the drop's config file.
import assert from "node:assert/strict";
import { parseConfig } from "../../src/drop/config/load.ts";
import { Findings, formatProblem } from "../../src/drop/config/problems.ts";
import { assertPrintable, SLIP } from "../support/check.ts";

const CANARY = "Zq7-canary-9Xw";

export function fuzz(data: Buffer): void {
  const findings = new Findings("drop.conf");
  // A first line would hide a byte-order mark or CR line ends, so only files that start with a comment get it.
  const password = Buffer.from(data[0] === 0x23 ? `auth_password = ${CANARY}\n` : "");
  const { top, declared } = parseConfig(Buffer.concat([password, data]), findings);
  const problems = findings.problems.map(formatProblem);
  for (const problem of problems) {
    assertPrintable(problem);
    assert(!problem.includes(CANARY), "a problem quotes a password");
    // A refused value is reported by its error's message, so a slip in a reader would pass as a refusal.
    assert.doesNotMatch(problem, SLIP);
  }
  const searches = problems.filter((problem) => problem.includes("the nearest known key"));
  assert(searches.length <= 50, "the slow search for a near key has no bound");
  if (findings.failed) return;
  assert(top.values.port && top.values.auth_method && declared.size > 0, "an incomplete config passes");
  for (const { block } of declared.values())
    assert(block === top || block.values.allow, "a section has no allow");
}
