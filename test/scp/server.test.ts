import * as fs from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { beforeAll, describe, expect, test, vi } from "vitest";
import { parseScpCommand, sendScpFiles } from "../../src/scp/server.ts";
import { bundle, memorySession } from "../sftp/support.ts";
import { peer } from "../support/peers.ts";
import { run, tempDir } from "../support/process.ts";

const scp = peer("scp");

test.each([
  ["scp -f secret", { direction: "download", paths: ["secret"], preserve: false, recursive: false }],
  ["scp -v -r -p -d -f -- -a b\\ c", { paths: ["-a", "b c"], preserve: true, recursive: true }],
  [`scp -pf 'it'"'"'s'\\!`, { paths: ["it's!"], preserve: true }],
  [`/usr/bin/scp  -qt "a\\"\\b" '' $(x);`, { direction: "upload", paths: ['a"\\b', "", "$(x);"] }],
])("parses %s", (command, expected) => {
  expect(parseScpCommand(command)).toMatchObject(expected);
});

test.each(["", "secret", "scp", "scp -f", "scp x", "scp -ft x", "scp -S y -f x", "scp -f 'x", "xscp -f x"])(
  "%j is no scp command",
  (command) => expect(parseScpCommand(command)).toBeUndefined(),
);

test("content is not asked for when the client declines the file", async () => {
  const content = vi.fn();
  const open = async () => ({ name: "x", size: 1, mode: 0o600, content });
  const session = memorySession((ends) => sendScpFiles(ends, parseScpCommand("scp -f x"), open));
  session.stdin.end("\0\x01cannot write\n");
  expect(await text(session.stdout)).toBe("C0600 1 x\n");
  expect((await session.exit).exitCode).toBe(1);
  expect(content).not.toHaveBeenCalled();
});

describe.skipIf(!scp)("OpenSSH's scp", () => {
  const program = join(tempDir(), "ssh");
  beforeAll(() => {
    const server = bundle(new URL("serve-files.ts", import.meta.url));
    fs.writeFileSync(program, `#!/bin/sh\nexec '${process.execPath}' '${server}' "$@"\n`, { mode: 0o755 });
  });

  async function copy(...args) {
    const cwd = tempDir();
    return { cwd, ...(await run(scp, ["-O", "-S", program, ...args], { cwd })) };
  }

  test("gets the bytes, mode and time", async () => {
    const { code, cwd } = await copy("-p", "host:secret", ".");
    expect(code).toBe(0);
    expect(fs.statSync(join(cwd, "secret"))).toMatchObject({ mode: 0o100600, mtimeMs: 1e12 });
    expect(fs.readFileSync(join(cwd, "secret"), "utf8")).toBe("a".repeat(50_000) + "b".repeat(50_000));
  });

  test("shows a refusal", async () => {
    expect(await copy("host:absent", ".")).toMatchObject({ code: 1, stderr: "scp: no such secret\n" });
    expect(await copy(program, "host:x")).toMatchObject({
      code: 1,
      stderr: "scp: uploads are not accepted\n",
    });
  });

  test.each(["short", "long", "throws"])(
    "fails, short of the full size, if the content is %s",
    async (name) => {
      const { code, cwd, stderr } = await copy(`host:${name}`, ".");
      expect(code).toBe(1);
      expect(stderr).not.toContain("private");
      expect(fs.statSync(join(cwd, name)).size).toBeLessThan(100_000);
    },
  );
});
