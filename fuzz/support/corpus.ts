// A corpus is one text file for each target: a base64 input on each line, and `#` comments.
import { existsSync, readFileSync, writeFileSync } from "node:fs";

const HEADER = "# Fuzz inputs, one a line in base64. Every key and password in them is a public THROWAWAY.";

export function readInputs(path: string): Buffer[] {
  const lines = existsSync(path) ? readFileSync(path, "utf8").split(/\r?\n/) : [];
  return lines.filter((line) => line && !line.startsWith("#")).map((line) => Buffer.from(line, "base64"));
}

export function writeInputs(path: string, inputs: readonly Buffer[]): void {
  const lines = new Set(inputs.map((input) => input.toString("base64")).filter(Boolean));
  writeFileSync(path, [HEADER, ...lines, ""].join("\n"));
}

/** All that is kept for a target: what OpenSSH said, what the fuzzer added, and what once failed. */
export function keptInputs(target: string): Buffer[] {
  return ["recorded", "corpus", "findings"].flatMap((folder) => readInputs(`fuzz/${folder}/${target}.txt`));
}
