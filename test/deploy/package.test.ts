// The product as users get it: a fresh clone, the package installed both ways, the bundle and the executable.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { copyFileSync, cpSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { SECRET, startDrop, startProcess } from "../support/drop.ts";
import { peer, runtimes } from "../support/peers.ts";
import { run, tempDir, until } from "../support/process.ts";

const ENTRIES = {
  "": "startDrop",
  "/server": "listen",
  "/client": "connect",
  "/keys": "generateKey",
  "/sftp": "openSftp",
  "/scp": "download",
  "/testing": "startTestServer",
};
const { version } = JSON.parse(readFileSync("package.json", "utf8"));
const bun = peer("bun");
const origin = tempDir();

/** npm needs the caller's certificates, and none of the settings that `npm test` passes down. */
const env = {
  ...Object.fromEntries(
    Object.keys(process.env)
      .filter((name) => /^npm_(?!config_(registry|cache|cafile))/.test(name))
      .map((name) => [name, undefined]),
  ),
  NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS,
  npm_config_prefer_offline: "true",
  npm_config_audit: "false",
};

async function succeed(cwd, command, ...args) {
  const { code, stdout, stderr } = await run(command, args, { cwd, env, timeout: 280_000 });
  expect(code, `${command} ${args.join(" ")}\n${stdout}${stderr}`).toBe(0);
  return String(stdout);
}

async function expectServes(command, runtime = process.execPath) {
  const drop = await startDrop({ command: runtime ? [runtime, command] : [command] });
  expect(await drop.ssh()).toMatchObject({ code: 0, stdout: Buffer.from(SECRET) });
  return drop;
}

// A repository of the working tree, so that the test sees what is about to be committed.
beforeAll(() => {
  const files = execFileSync("git", ["ls-files", "-z", "--cached", "--others", "--exclude-standard"], {
    encoding: "utf8",
  });
  for (const file of files.split("\0").filter(existsSync)) cpSync(file, join(origin, file));
  const git = (...args) =>
    execFileSync("git", ["-c", "user.name=test", "-c", "user.email=test@example.invalid", ...args], {
      cwd: origin,
    });
  git("init", "-q");
  git("add", ".");
  git("commit", "-q", "--no-gpg-sign", "-m", "test");
});

describe("a fresh clone", { timeout: 300_000 }, () => {
  const clone = join(tempDir(), "a clone");

  test("serves after npm start, and prints a command that fetches the secret", async () => {
    await succeed(".", "git", "clone", "-q", origin, clone);
    const secrets = [];
    for (const _ of ["first start", "second start"]) {
      const npm = startProcess("npm", ["start"], { cwd: clone, env, detached: true });
      try {
        const [command] = await until(() => npm.output.stdout.match(/^ssh .*$/m), "the ssh command", 200_000);
        secrets.push(await succeed("/", "sh", "-c", command));
      } finally {
        process.kill(-npm.child.pid, "SIGTERM");
        await npm.exited;
      }
    }
    expect(secrets).toEqual(Array(2).fill(readFileSync(join(clone, "config/secret"), "utf8")));
    expect(await succeed(clone, "git", "status", "--porcelain")).toBe("");
  });

  test.each(["a tarball", "a git URL"])(
    "installs from %s, with only the noble packages beside it",
    async (how) => {
      const app = tempDir();
      writeFileSync(join(app, "package.json"), '{"type":"module"}');
      if (how === "a tarball") await succeed(clone, "npm", "pack", "--pack-destination", app);
      await succeed(
        app,
        "npm",
        "install",
        how === "a tarball" ? `./ssh-drop-${version}.tgz` : `git+file://${origin}`,
      );
      const installed = Object.keys(
        JSON.parse(readFileSync(join(app, "node_modules/.package-lock.json"), "utf8")).packages,
      );
      const noble = ["ciphers", "curves", "hashes", "post-quantum"].map((name) => `@noble/${name}`);
      expect(installed).toEqual([...noble, "ssh-drop"].map((name) => `node_modules/${name}`));
      await expectServes(join(app, "node_modules/.bin/ssh-drop"), null);

      const imports = Object.entries(ENTRIES)
        .map(([path, name]) => `import { ${name} } from "ssh-drop${path}";\n`)
        .join("");
      const names = Object.values(ENTRIES);
      writeFileSync(
        join(app, "use.mjs"),
        `${imports}console.log([${names}].map((each) => typeof each).join());`,
      );
      for (const [, runtime] of runtimes()) {
        expect(await succeed(app, runtime, "use.mjs")).toBe(`${names.map(() => "function")}\n`);
      }
      // With no types each name would be `any`, and these lines would not be errors.
      writeFileSync(
        join(app, "use.ts"),
        imports + names.map((name) => `// @ts-expect-error\n${name}(1, 2, 3, 4, 5);\n`).join(""),
      );
      const modules = join(process.cwd(), "node_modules");
      const flags = [
        "--strict",
        "--noEmit",
        "--module",
        "nodenext",
        "--types",
        "node",
        "--typeRoots",
        `${modules}/@types`,
      ];
      await succeed(app, process.execPath, `${modules}/typescript/bin/tsc`, ...flags, "use.ts");
    },
  );

  test("makes the same bundle as this tree, with a checksum and an SBOM", async () => {
    const here = tempDir();
    await succeed(clone, "npm", "run", "bundle");
    await succeed(".", process.execPath, "scripts/bundle.mjs", here);
    const digest = (path) => createHash("sha256").update(readFileSync(path)).digest("hex");
    expect(readdirSync(here)).toEqual(["ssh-drop.cdx.json", "ssh-drop.mjs", "ssh-drop.mjs.sha256"]);
    for (const name of readdirSync(here))
      expect(digest(join(clone, "dist", name))).toBe(digest(join(here, name)));
    expect(readFileSync(join(here, "ssh-drop.mjs.sha256"), "utf8")).toBe(
      `${digest(join(here, "ssh-drop.mjs"))}  ssh-drop.mjs\n`,
    );
    const sbom = JSON.parse(readFileSync(join(here, "ssh-drop.cdx.json"), "utf8"));
    expect([sbom.bomFormat, sbom.components.length]).toEqual(["CycloneDX", 4]);
    expect(
      readFileSync(join(here, "ssh-drop.mjs"), "utf8").match(/Permission is hereby granted/g),
    ).toHaveLength(4);
  });

  test.each(runtimes())(
    "whose bundle serves and fetches under %s with nothing beside it",
    async (_, runtime) => {
      const alone = join(tempDir(), "ssh-drop.mjs");
      copyFileSync(join(clone, "dist/ssh-drop.mjs"), alone);
      const drop = await expectServes(alone, runtime);
      const args = ["get", `127.0.0.1:${drop.port}`, "-i", "client_key", "--fingerprint", drop.fingerprint];
      expect(await succeed(drop.dir, runtime, alone, ...args)).toBe(SECRET);
    },
  );

  test.skipIf(!bun)("makes an executable that needs no runtime", async () => {
    await succeed(clone, "env", `PATH=${dirname(bun)}:${process.env.PATH}`, "npm", "run", "executable");
    await expectServes(join(clone, "dist/ssh-drop"), null);
  });
});
