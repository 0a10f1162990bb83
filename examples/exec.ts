// Runs a command on a host from ~/.ssh/config, with your known_hosts, agent and keys.
// Usage: exec.ts HOST COMMAND
import { connect, HostKeyError } from "ssh-drop/client";

const [host, command = "uptime"] = process.argv.slice(2);

try {
  await using ssh = await connect({ host, config: true });
  const { stdout, stderr, exitCode } = await ssh.exec(command);
  process.stdout.write(stdout);
  process.stderr.write(stderr);
  process.exitCode = exitCode ?? 255;
} catch (error) {
  if (!(error instanceof HostKeyError)) throw error;
  console.error(`${error.reason}: ${error.message}`);
  process.exitCode = 255;
}
