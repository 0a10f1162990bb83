// Stands in for `ssh` under `scp -S`: answers the command, which is the last argument, on stdio.
import { parseScpCommand, sendScpFiles } from "../../src/scp/server.ts";

async function* chunks(path) {
  const reused = Buffer.alloc(50_000);
  for (const letter of path === "short" ? "a" : path === "long" ? "abc" : "ab") yield reused.fill(letter);
  if (path === "throws") throw new Error("private detail");
}

process.exitCode = await sendScpFiles(process, parseScpCommand(process.argv.at(-1)), async (path) => {
  if (path === "absent") throw new Error("no such\nsecret");
  return { name: path, size: 100_000, mode: 0o600, mtime: new Date(1e12), content: () => chunks(path) };
});
process.stdin.destroy();
