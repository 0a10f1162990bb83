// Tests code that uses SSH, with no sshd, no container and no key on disk.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { type ConnectOptions, connect } from "ssh-drop/client";
import { openSftp } from "ssh-drop/sftp";
import { startTestServer } from "ssh-drop/testing";

/** The code under test. */
async function deploy(target: ConnectOptions, settings: string): Promise<void> {
  await using ssh = await connect(target);
  await using sftp = await openSftp(ssh);
  await sftp.writeFile("app.conf", settings);
  const { exitCode, stderr } = await ssh.exec("systemctl restart app");
  if (exitCode !== 0) throw new Error(`the restart failed: ${stderr}`);
}

await using server = await startTestServer({
  commands: { "systemctl restart app": { stderr: "no such unit", exitCode: 5 } },
});

await assert.rejects(deploy(server.connectOptions, "workers = 4\n"), /no such unit/);
assert.equal(await readFile(join(server.folder, "app.conf"), "utf8"), "workers = 4\n");
assert(server.events.some((event) => event.type === "exec" && event.command.includes("restart")));
console.log("passed");
