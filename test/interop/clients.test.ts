// Programs that we did not write fetch the exact bytes, each on its default settings.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash, randomBytes } from "node:crypto";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { keygen, makeSite, publicLine, startDrop } from "../support/drop.ts";
import { missingPeer, peer, runtimes } from "../support/peers.ts";
import { run } from "../support/process.ts";

const here = (name) => join(import.meta.dirname, name);
const digest = (bytes) => createHash("sha256").update(bytes).digest("hex");
const SECRET = Buffer.concat([
  Buffer.from(Array.from({ length: 256 }, (_, value) => value)),
  randomBytes(600_000),
]);
const PYTHON = "/usr/bin/python3";

const site = makeSite();
site.write("secret", SECRET);
keygen(site.path("rsa_key"), "-t", "rsa", "-b", "2048");
keygen(site.path("wrong_key"));
site.write(
  "authorized_keys",
  ["client_key", "rsa_key"].map((key) => `${publicLine(site.path(key))}\n`).join(""),
);

const found = Object.fromEntries(
  ["ssh", "scp", "sftp", "ssh10", "dbclient", "plink", "psftp", "pscp", "curl", "rclone"].map((name) => [
    name,
    peer(name),
  ]),
);
for (const name of ["paramiko", "asyncssh"]) {
  const works = spawnSync(PYTHON, ["-c", `import ${name}`]).status === 0;
  found[name] = works ? PYTHON : missingPeer(name, `apt-get install python3-${name}`);
}
const compiled = spawnSync("gcc", ["-o", site.path("libssh"), here("libssh-client.c"), "-lssh"]).status === 0;
found.libssh = compiled ? site.path("libssh") : missingPeer("libssh", "apt-get install gcc libssh-dev");

for (const key of ["client_key", "rsa_key"]) {
  if (found.plink)
    execFileSync("puttygen", [key, "-o", `${key}.ppk`], {
      cwd: site.dir,
      env: { ...process.env, HOME: site.dir },
    });
  if (found.dbclient)
    execFileSync("dropbearconvert", ["openssh", "dropbear", key, `${key}.db`], {
      cwd: site.dir,
      stdio: "pipe",
    });
}

const openssh = ({ drop, key, password }) => drop.argv({ key, password });
const putty = ({ drop, key, password }) => [
  ...["-batch", "-P", drop.port, "-l", "drop", "-hostkey", drop.fingerprint, "-i", `${key}.ppk`],
  ...(password ? ["-pw", password] : []),
];
const python =
  (library, how) =>
  ({ drop, key, password }) =>
    [here("clients.py"), library, how, drop.port, `wrong_key,${key}`, password ?? []].flat();
const curl =
  (scheme) =>
  ({ drop, key }) => [
    ...["-sS", "--noproxy", "*", "-u", "drop:", "--key", key, "--pubkey", `${key}.pub`],
    ...["--hostpubsha256", drop.fingerprint.slice(7), `${scheme}://127.0.0.1:${drop.port}/secret`],
  ];
const rclone =
  (...words) =>
  ({ drop, key }) => [
    ...["--config", "", "--sftp-host", "127.0.0.1", "--sftp-port", drop.port, "--sftp-user", "drop"],
    ...["--sftp-key-file", key, "--sftp-known-hosts-file", "port_hosts", ...words],
  ];

/** The peer, the route, its arguments, and what else it is tried with. A file route writes `copy`. */
const CLIENTS = [
  ["ssh", "shell", (login) => [...openssh(login), "127.0.0.1"], "rsa password"],
  ["ssh10", "shell", (login) => [...openssh(login), "127.0.0.1"], "rsa password"],
  [
    "dbclient",
    "shell",
    ({ drop, key }) => ["-T", "-i", `${key}.db`, "-p", drop.port, "drop@127.0.0.1"],
    "rsa password",
  ],
  ["plink", "shell with a pty", (login) => [...putty(login), "127.0.0.1"], "rsa password"],
  ["paramiko", "shell with a pty", python("paramiko", "shell"), "rsa password"],
  ["paramiko", "exec", python("paramiko", "exec"), ""],
  ["asyncssh", "shell", python("asyncssh", "shell"), "rsa password"],
  ["libssh", "shell", ({ drop, key, password }) => [drop.port, key, password ?? []].flat(), "rsa password"],
  ["scp", "SFTP to a file", (login) => [...openssh(login), "127.0.0.1:secret", "copy"], ""],
  ["scp", "SCP to a file", (login) => [...openssh(login), "-O", "127.0.0.1:secret", "copy"], ""],
  ["sftp", "SFTP to a file", (login) => [...openssh(login), "-q", "127.0.0.1:secret", "copy"], ""],
  [
    "psftp",
    "SFTP to a file",
    (login) => [...putty(login), "-b", site.write("batch", "get secret copy\n"), "127.0.0.1"],
    "",
  ],
  ["pscp", "SCP to a file", (login) => [...putty(login), "-scp", "127.0.0.1:secret", "copy"], ""],
  ["curl", "SFTP", curl("sftp"), ""],
  ["curl", "SCP", curl("scp"), ""],
  ["paramiko", "SFTP", python("paramiko", "sftp"), ""],
  ["asyncssh", "SFTP", python("asyncssh", "sftp"), ""],
  ["asyncssh", "SCP", python("asyncssh", "scp"), ""],
  ["rclone", "SFTP", rclone("cat", ":sftp:secret"), ""],
  ["rclone", "SFTP to a file", rclone("copyto", ":sftp:secret", "copy"), ""],
].filter(([name]) => found[name]);

async function expectFetch([name, route, argsFor], login) {
  const hosts = `[127.0.0.1]:${login.drop.port} ${publicLine(site.path("host_key"))}\n`;
  site.write("port_hosts", hosts);
  site.write(".ssh/known_hosts", hosts + hosts.replace(/\[(.*)\]:\d+/, "$1"));
  rmSync(site.path("copy"), { force: true });
  const { password } = login;
  const env = {
    HOME: site.dir,
    DROPBEAR_PASSWORD: password,
    TEST_PASSWORD: password,
    SSH_ASKPASS: site.path("askpass"),
    SSH_ASKPASS_REQUIRE: "force",
  };
  const { code, stdout, stderr } = await run(found[name], argsFor(login).map(String), { cwd: site.dir, env });
  expect(code, `${stderr}\n${login.drop.log().slice(-600)}`).toBe(0);
  expect(digest(route.endsWith("file") ? readFileSync(site.path("copy")) : stdout)).toBe(digest(SECRET));
  expect(stderr).not.toMatch(/post-quantum/);
}

describe.each(runtimes())("from a server under %s", (_, runtime) => {
  const drops = {};
  beforeAll(async () => {
    drops.key = await startDrop({ site, runtime });
    drops.both = await startDrop({
      site,
      runtime,
      settings: { auth_method: "both", auth_password: "pass word" },
    });
  });
  const cases = (feature) => CLIENTS.filter(([, , , more]) => more.includes(feature));

  test.each(CLIENTS)("%s by %s", (...client) => expectFetch(client, { drop: drops.key, key: "client_key" }));
  test.each(cases("rsa"))("%s with an RSA key", (...client) =>
    expectFetch(client, { drop: drops.key, key: "rsa_key" }),
  );
  test.each(cases("password"))("%s with a key and then a password", (...client) =>
    expectFetch(client, { drop: drops.both, key: "client_key", password: "pass word" }),
  );

  test("none of them made the server log a fault", () => {
    for (const drop of Object.values(drops))
      expect(drop.log()).not.toMatch(/ERROR|ended:|broke off|Authentication failed/);
  });
});
