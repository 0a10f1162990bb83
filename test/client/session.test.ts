import { expect, test } from "vitest";
import { connect } from "../../src/client/index.ts";
import { startSshd } from "../support/sshd.ts";

test.each([9, 10])("runs a command on OpenSSH %s", async (version) => {
  const ssh = await connect((await startSshd({ version })).options);
  const { stdout, exitCode } = await ssh.exec("echo hi; exit 3");
  expect([stdout.toString(), exitCode]).toEqual(["hi\n", 3]);
  await ssh.close();
});
