import { once } from "node:events";
import { connect as connectTcp, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { connect } from "../../src/client/index.ts";

/** A client that is closed with the test. */
export async function open(options) {
  const ssh = await connect(options);
  onTestFinished(() => ssh.close());
  return ssh;
}

/** What `connect` rejects with. */
export function refusal(options) {
  return open(options).then(
    () => Promise.reject(new Error("the connection was expected to fail")),
    (error) => error,
  );
}

export async function output(ssh, command, options = undefined) {
  return (await ssh.exec(command, options)).stdout.toString();
}

/** A loopback server that ends with the test. */
export async function tcpServer(onSocket, port = 0) {
  const sockets = [];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    sockets.push(socket.on("error", () => {}));
    onSocket(socket);
  });
  await once(server.listen(port, "127.0.0.1"), "listening");
  const cut = () => {
    for (const socket of sockets) socket.destroy();
  };
  onTestFinished(() => {
    server.close();
    cut();
  });
  return { address: { host: "127.0.0.1", port: server.address().port }, sockets, cut };
}

/** Passes bytes on to `port`, until `freeze` or `cut`. */
export async function relayTo(port, listenPort = 0) {
  const relay = await tcpServer((socket) => {
    const onward = connectTcp(port, "127.0.0.1").on("error", () => socket.destroy());
    socket.on("close", () => onward.destroy());
    socket.pipe(onward).pipe(socket);
  }, listenPort);
  const freeze = () => {
    for (const socket of relay.sockets) socket.unpipe();
  };
  return { ...relay, freeze };
}
