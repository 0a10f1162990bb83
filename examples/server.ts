// A server on loopback with key login, two commands, a small shell and port forwarding.
// Usage: server.ts HOST_KEY AUTHORIZED_KEYS [PORT]
import { readFile } from "node:fs/promises";
import { createInterface } from "node:readline";
import { pipeline } from "node:stream/promises";
import { AuthorizedKeys, type ProvenKey, parsePrivateKey } from "ssh-drop/keys";
import { listen, type ServerConnection } from "ssh-drop/server";

const [hostKeyFile = "host_key", keysFile = "authorized_keys", port = "2222"] = process.argv.slice(2);
const authorizedKeys = new AuthorizedKeys(await readFile(keysFile));

function authorize(key: ProvenKey, username: string, { address }: ServerConnection) {
  return authorizedKeys.authorize(key, { username, address });
}

/** Honours `restrict` and `no-port-forwarding` on the key's line. */
function mayForward(connection: ServerConnection): boolean {
  const { key, username = "" } = connection;
  const decision = key && authorize(key, username, connection);
  return decision?.allowed === true && decision.permits.includes("port-forwarding");
}

const server = await listen({
  port: Number(port),
  hostKeys: [await parsePrivateKey(await readFile(hostKeyFile))],
  login: {
    publicKey: ({ key, username, connection }) => authorize(key, username, connection).allowed,
  },
  session: {
    async exec({ stdin, stdout, stderr, connection }, command) {
      if (command === "whoami") stdout.write(`${connection.username}\n`);
      else if (command === "cat") await pipeline(stdin, stdout);
      else {
        stderr.write("try whoami or cat\n");
        return 127;
      }
      return 0;
    },
    pty: () => true,
    async shell({ stdin, stdout, pty }) {
      // With a pty the client's terminal is raw, so echo and line editing are the server's job.
      const lines = createInterface({ input: stdin, output: stdout, terminal: pty !== undefined });
      lines.prompt();
      for await (const line of lines) {
        if (line === "exit") break;
        stdout.write(`${line.toUpperCase()}${pty ? "\r\n" : "\n"}`);
      }
      lines.close();
    },
  },
  forwarding: {
    local: (connection, target) => mayForward(connection) && target.host === "127.0.0.1",
    remote: (connection) => mayForward(connection),
  },
});
console.log(`listening on port ${server.port}`);
