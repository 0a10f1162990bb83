// The command behind `npm run fuzz`. docs/fuzzing.md describes it.
import { mkdirSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { parseDuration } from "../src/drop/duration.ts";
import { keptInputs } from "./support/corpus.ts";
import { bundleTarget, installJazzer, runJazzer } from "./support/jazzer.ts";

const TARGETS = readdirSync("fuzz/targets").map((file) => file.replace(/\.ts$/, ""));

/** Room for a whole recorded conversation. */
const MAX_INPUT = 8192;

async function fuzz(name: string, seconds: number): Promise<boolean> {
  const folder = `fuzz/.cache/${name}`;
  rmSync(`${folder}/findings`, { recursive: true, force: true });
  for (const inner of ["inputs", "findings"]) mkdirSync(`${folder}/${inner}`, { recursive: true });
  for (const [index, input] of keptInputs(name).entries())
    writeFileSync(`${folder}/inputs/kept-${index}`, input);
  await bundleTarget(name, folder);
  const { ok, output } = await runJazzer(folder, `${folder}/log`, [
    `${folder}/inputs`,
    `-max_total_time=${seconds}`,
    `-max_len=${MAX_INPUT}`,
    `-artifact_prefix=${folder}/findings/`,
    "-print_final_stats=1",
  ]);
  const executions = /number_of_executed_units: (\d+)/.exec(output)?.[1] ?? 0;
  const edges = [...output.matchAll(/ cov: (\d+)/g)].map(([, count]) => count);
  const findings = readdirSync(`${folder}/findings`).filter((file) => !file.startsWith("slow-unit"));
  console.log(
    `${name}: ${executions} executions, edges ${edges[0]} to ${edges.at(-1)}, ${findings.length} findings`,
  );
  const passed = ok && edges.length > 0 && findings.length === 0;
  if (!passed) console.log(`  FAILED: see ${folder}/log`);
  return passed;
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { time: { type: "string", default: "1m" }, record: { type: "boolean" } },
});
if (values.record) await import("./record.ts");
else {
  installJazzer();
  for (const name of positionals.length > 0 ? positionals : TARGETS) {
    if (!(await fuzz(name, Math.ceil((parseDuration(values.time) ?? 0) / 1000)))) process.exitCode = 1;
  }
}
