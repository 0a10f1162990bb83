// Three replicas behind real HAProxy, counting uses in real etcd over TLS with client certificates.
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { connect } from "node:net";
import { describe, expect, test } from "vitest";
import { cli, clientsFor, makeSite, publicLine, SECRET, startDrop, startProcess } from "../support/drop.ts";
import { peer, runtimes } from "../support/peers.ts";
import { freePort, until } from "../support/process.ts";

const [haproxy, etcd, openssl] = ["haproxy", "etcd", "openssl"].map((name) => peer(name));
const FREE = "[secret free]\nsecret = free\nallow = any";
const PROXY = "127.0.0.9";

function certificate(site, name, issuer) {
  const signed = [
    "-CA",
    `${issuer}.pem`,
    "-CAkey",
    `${issuer}.key`,
    "-addext",
    "subjectAltName=IP:127.0.0.1",
  ];
  const args = [
    "req",
    "-x509",
    "-newkey",
    "ec",
    "-pkeyopt",
    "ec_paramgen_curve:P-256",
    "-nodes",
    "-subj",
    `/CN=${name}`,
  ];
  const leaf = issuer ? [...signed, "-addext", "basicConstraints=CA:FALSE"] : [];
  execFileSync(openssl, [...args, ...leaf, "-keyout", `${name}.key`, "-out", `${name}.pem`], {
    cwd: site.dir,
    stdio: "pipe",
  });
}

async function startEtcd(site) {
  for (const [name, issuer] of [["ca"], ["etcd", "ca"], ["replica", "ca"], ["other-ca"]])
    certificate(site, name, issuer);
  const [url, peers] = [`https://127.0.0.1:${await freePort()}`, `http://127.0.0.1:${await freePort()}`];
  const args = [
    ...["--data-dir", "etcd", "--listen-client-urls", url, "--advertise-client-urls", url],
    ...[
      "--listen-peer-urls",
      peers,
      "--initial-advertise-peer-urls",
      peers,
      "--initial-cluster",
      `default=${peers}`,
    ],
    ...[
      "--cert-file",
      "etcd.pem",
      "--key-file",
      "etcd.key",
      "--trusted-ca-file",
      "ca.pem",
      "--client-cert-auth",
    ],
  ];
  const start = async () => {
    const server = startProcess(etcd, args, { cwd: site.dir });
    await server.logged(/serving client requests/);
    return server;
  };
  // The first endpoint is dead, so every test also shows the move to the next.
  const endpoints = `https://127.0.0.1:1, ${url}`;
  const settings = {
    etcd_endpoints: endpoints,
    etcd_ca: "ca.pem",
    etcd_cert: "replica.pem",
    etcd_key: "replica.key",
  };
  return { server: await start(), start, settings };
}

async function startHaproxy(site, replicas) {
  const port = await freePort();
  const servers = replicas.map(
    (replica, index) =>
      `  server r${index} 127.0.0.1:${replica.port} source ${PROXY} check ${index % 2 ? "send-proxy" : "send-proxy-v2"}\n`,
  );
  const timeouts = ["connect 5s", "client 1m", "server 1m"]
    .map((timeout) => `  timeout ${timeout}\n`)
    .join("");
  const config = `global\n  maxconn 400\nlisten drop\n  bind 127.0.0.1:${port}\n  mode tcp\n  balance roundrobin\n  option redispatch 1\n`;
  const proxy = startProcess(haproxy, [
    "-db",
    "-f",
    site.write("haproxy.cfg", config + timeouts + servers.join("")),
  ]);
  await until(() => {
    const socket = connect(port, "127.0.0.1");
    return once(socket, "data")
      .catch(() => proxy.child.exitCode !== null && Promise.reject(new Error(proxy.log())))
      .finally(() => socket.destroy());
  });
  return clientsFor(site, port);
}

async function startCluster(more = {}) {
  const site = makeSite();
  const store = await startEtcd(site);
  const settings = { ...store.settings, max_uses: 5, proxy_from: PROXY, audit_log: "audit", ...more };
  const available = runtimes();
  const replicas = await Promise.all(
    [0, 1, 2].map((index) =>
      startDrop({ site, settings, sections: FREE, runtime: available[index % available.length][1] }),
    ),
  );
  const front = await startHaproxy(site, replicas);
  const command = (...args) => cli([...args, replicas[0].config], { cwd: site.dir });
  return { site, store, replicas, front, command };
}

const winners = (results) => results.filter(({ stdout }) => stdout.length > 0);
const race = (front, count) => Promise.all(Array.from({ length: count }, () => front.ssh()));

describe.skipIf(!haproxy || !etcd || !openssl)("replicas", { timeout: 180_000 }, () => {
  test("100 clients racing for five uses yield five deliveries", async () => {
    const { front, replicas, command } = await startCluster();
    const results = await race(front, 100);
    expect(winners(results).map(({ code, stdout }) => [code, String(stdout)])).toEqual(
      Array(5).fill([0, SECRET]),
    );
    expect(results.filter(({ stderr }) => stderr.includes("no uses left"))).toHaveLength(95);
    for (const replica of replicas) expect(replica.log()).toContain("Secret refused");
    expect(String((await command("status")).stdout)).toMatch(/secret .* 5\/5 /);
    expect((await command("reset", "secret")).code).toBe(0);
    expect(winners(await race(front, 8))).toHaveLength(5);
  });

  test.each([
    ["a replica is killed", ({ replicas }) => replicas[0].stop("SIGKILL")],
    ["etcd is killed and started again", ({ store }) => store.server.stop("SIGKILL").then(store.start)],
    [
      "etcd hangs",
      async ({ store, site }) => {
        store.server.child.kill("SIGSTOP");
        await until(() => site.read("audit").includes('"unavailable"'));
        store.server.child.kill("SIGCONT");
      },
    ],
  ])("and never more while %s", async (_, disturb) => {
    const cluster = await startCluster();
    const racing = race(cluster.front, 100);
    await until(() => cluster.site.read("audit").includes('"delivered"'));
    await disturb(cluster);
    const results = await racing;
    // Whatever uses are left go now.
    await until(async () => {
      results.push(await cluster.front.ssh());
      return results.at(-1).stderr.includes("no uses left");
    });
    expect(winners(results).length).toBeLessThanOrEqual(5);
    expect(cluster.site.read("audit").match(/"delivered"/g).length).toBeLessThanOrEqual(5);
    expect(String((await cluster.command("status")).stdout)).toMatch(/secret .* 5\/5 /);
  });

  test("without etcd, limited secrets are refused and the others are served", async () => {
    const { front, store, command } = await startCluster();
    await store.server.stop("SIGKILL");
    for (let replica = 0; replica < 3; replica++) expect((await front.ssh()).code).toBe(2);
    for (let replica = 0; replica < 3; replica++)
      expect(String((await front.ssh("free")).stdout)).toBe("free");
    expect((await command("status")).stderr).toContain("cannot reach etcd");
  });

  test.each(runtimes())("under %s, etcd's certificate is checked, and ours is needed", async (_, runtime) => {
    const site = makeSite();
    const { settings } = await startEtcd(site);
    const drop = await startDrop({ site, runtime, settings: { ...settings, max_uses: 5 } });
    expect((await drop.ssh()).code).toBe(0);
    for (const change of [{ etcd_ca: "other-ca.pem" }, { etcd_cert: undefined, etcd_key: undefined }]) {
      await drop.reload({ ...settings, max_uses: 5, ...change });
      expect((await drop.ssh()).code).toBe(2);
    }
  });

  test("from=, the log and the audit log see the real client, with both header versions", async () => {
    const { site, front, replicas } = await startCluster();
    site.write("authorized_keys", `from="127.0.0.7" ${publicLine(site.path("client_key"))}`);
    for (const [address, code] of [
      ["127.0.0.7", 0],
      ["127.0.0.8", 255],
    ]) {
      for (let replica = 0; replica < 3; replica++)
        expect((await front.ssh("free", { flags: ["-b", address] })).code).toBe(code);
    }
    expect(site.read("audit").match(/"address":"[^"]*"/g)).toEqual(Array(3).fill('"address":"127.0.0.7"'));
    for (const replica of replicas) await replica.logged(/Authentication failed from 127\.0\.0\.8 /);

    // Nobody else may send a header, and the proxy may not omit one.
    const header = "PROXY TCP4 127.0.0.7 127.0.0.1 1 2\\r\\n";
    const relay = `node -e 's=net.connect(${replicas[0].port},"127.0.0.1");s.write("${header}");process.stdin.pipe(s).pipe(process.stdout);s.on("close",process.exit)'`;
    expect((await replicas[0].ssh("free", { flags: ["-o", `ProxyCommand=${relay}`] })).code).toBe(255);
    await replicas[0].logged(/from 127\.0\.0\.1 port \d+ ended: the peer does not speak SSH/);
    expect((await replicas[0].ssh("free", { flags: ["-b", PROXY] })).code).toBe(255);
    await replicas[0].logged(/PROXY protocol header is missing/);
  });
});

test.each(runtimes())("under %s, metrics count what happens and name no secret", async (_, runtime) => {
  const port = await freePort();
  const drop = await startDrop({
    runtime,
    settings: { metrics_listen: port },
    sections: "[secret db-name]\nsecret = x\nallow = any",
  });
  await drop.ssh("db-name");
  await drop.ssh("other-name");
  await drop.ssh(undefined, { key: false, flags: ["-i", drop.path("host_key")] });
  await drop.logged(/Authentication failed/);
  const get = (path) => fetch(`http://127.0.0.1:${port}${path}`);
  const text = await (await get("/metrics")).text();
  for (const line of [
    "deliveries_total 1",
    'refusals_total{reason="unknown"} 1',
    "logins_total 2",
    "login_failures_total 1",
  ]) {
    expect(text).toContain(`\nssh_drop_${line}\n`);
  }
  expect(text).not.toMatch(/db-name|other-name|127\.0/);
  expect([(await get("/healthz")).status, (await get("/secret")).status]).toEqual([200, 404]);
});
