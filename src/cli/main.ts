#!/usr/bin/env node
// Picks the command, loads only that, and turns what it throws into a message and an exit code.
import { toError } from "../wire/errors.ts";

interface Command {
  main(args: string[]): Promise<number>;
}

/** How long the last lines of a log may take to leave. */
const LAST_WORDS_MS = 2000;

const COMMANDS = new Map<string, () => Promise<Command>>([
  ["get", () => import("./get.ts")],
  ["run", () => import("./run.ts")],
  ["init", () => import("./init.ts")],
  ["check", () => import("./check.ts")],
  ["status", () => import("./status.ts")],
  ["reset", () => import("./reset.ts")],
  ["share", () => import("./share.ts")],
  ["--encrypt", () => import("./encrypt.ts")],
  ["--decrypt", () => import("./decrypt.ts")],
  ["--help", () => import("./help.ts")],
  ["-h", () => import("./help.ts")],
  ["--version", () => import("./version.ts")],
]);

async function report(error: unknown, name: string | undefined): Promise<number> {
  const [{ HelpRequest, UsageError }, { Cancelled }, { print }] = await Promise.all([
    import("./arguments.ts"),
    import("./prompt.ts"),
    import("./output.ts"),
  ]);
  if (error instanceof Cancelled) return 130;
  if (error instanceof HelpRequest) return print(error.message).then(() => 0);
  const usage = error instanceof UsageError;
  const hint = usage ? `; see ssh-drop ${name?.match(/^\w/) ? `${name} ` : ""}--help` : "";
  process.stderr.write(`${toError(error).message.replace(/^/gm, "ssh-drop: ")}${hint}\n`);
  // The C++ program's commands exit 1 for every fault.
  return usage && name?.match(/^\w/) ? 2 : 1;
}

async function run(args: string[]): Promise<number> {
  const [name = "", ...rest] = args;
  const load = COMMANDS.get(name);
  try {
    return await (load ? (await load()).main(rest) : (await import("./serve.ts")).main(args));
  } catch (error) {
    return report(error, load && name).catch(() => 1);
  }
}

// Node would open a debugger port, through which any local user could read the secrets.
process.on("SIGUSR1", () => {});
process.stderr.on("error", () => {});
process.exitCode = await run(process.argv.slice(2));

// A prompt or a pipe may still hold the event loop open, and a console that nobody reads never drains.
const flush = (stream: NodeJS.WriteStream) => new Promise((done) => stream.on("error", done).write("", done));
setTimeout(process.exit, LAST_WORDS_MS);
await Promise.all([process.stdout, process.stderr].map(flush));
process.exit();
