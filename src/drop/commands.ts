// Runs `secret_command` and `approve_command`: no shell, and bounded in number, time and output.
import { causeOf } from "./files.ts";
import { Semaphore } from "./semaphore.ts";

/** The output is held until the program has exited 0. */
export const MAX_COMMAND_OUTPUT = 16 * 1024 * 1024;

/** systemd's variables for this process alone. */
const NOT_INHERITED = ["LISTEN_PID", "LISTEN_FDS", "LISTEN_FDNAMES", "NOTIFY_SOCKET"];

export interface CommandRun {
  readonly words: readonly string[];
  /** If not, a child that the program leaves behind cannot hold the result up. */
  readonly wantsOutput: boolean;
  readonly variables: Readonly<Record<string, string>>;
  readonly hiddenVariables: readonly string[];
  /** In milliseconds, the wait for a turn included. */
  readonly timeout: number;
  readonly signal: AbortSignal;
}

async function execute(run: CommandRun, signal: AbortSignal): Promise<Buffer> {
  const { spawn } = await import("node:child_process");
  signal.throwIfAborted();
  const env: NodeJS.ProcessEnv = { ...process.env, ...run.variables };
  for (const name of [...NOT_INHERITED, ...run.hiddenVariables]) delete env[name];
  const [program = "", ...args] = run.words;
  // Its stderr is dropped, since tools print secrets there. It leads a process group, so its children end with it.
  const child = spawn(program, args, {
    env,
    stdio: ["ignore", run.wantsOutput ? "pipe" : "ignore", "ignore"],
    detached: true,
  });
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    await new Promise<void>((resolve, reject) => {
      signal.addEventListener("abort", () => reject(signal.reason));
      child.on("error", reject).on("close", (code, killedBy) => {
        if (code === 0) resolve();
        else reject(new Error(killedBy ? `it was ended by ${killedBy}` : `it exited with ${code}`));
      });
      child.stdout?.on("error", reject).on("data", (chunk: Buffer) => {
        chunks.push(chunk);
        size += chunk.length;
        if (size > MAX_COMMAND_OUTPUT) reject(new Error(`it wrote more than ${MAX_COMMAND_OUTPUT} bytes`));
      });
    });
    return Buffer.concat(chunks);
  } catch (error) {
    child.stdout?.destroy();
    try {
      if (child.pid) process.kill(-child.pid, "SIGKILL");
    } catch {
      // The group has ended already, or this system has none.
      child.kill("SIGKILL");
    }
    throw new Error(causeOf(error));
  } finally {
    for (const chunk of chunks) chunk.fill(0);
  }
}

export class CommandRunner {
  readonly slots = new Semaphore(1);

  /** The program's stdout if it exits 0. Otherwise rejects with the cause, which holds none of its output. */
  async run(run: CommandRun): Promise<Buffer> {
    run.signal.throwIfAborted();
    const stop = new AbortController();
    const leave = (): void => stop.abort(new Error("the client left"));
    const timer = setTimeout(() => stop.abort(new Error("it did not finish in time")), run.timeout);
    run.signal.addEventListener("abort", leave);
    try {
      return await this.slots.run(() => execute(run, stop.signal), stop.signal);
    } finally {
      clearTimeout(timer);
      run.signal.removeEventListener("abort", leave);
    }
  }
}
