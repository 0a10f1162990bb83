// A link with a round-trip time: PORT TARGET_PORT MILLISECONDS. SSH's windows bound what it holds.
import { connect, createServer, type Socket } from "node:net";

const [port, target = 0, roundTrip = 0] = process.argv.slice(2).map(Number);

function delay(from: Socket, to: Socket): void {
  from.on("data", (chunk) => setTimeout(() => to.write(chunk), roundTrip / 2));
  from.on("end", () => setTimeout(() => to.end(), roundTrip / 2)).on("error", () => to.destroy());
}

createServer({ noDelay: true, allowHalfOpen: true }, (client) => {
  const server = connect({ host: "127.0.0.1", port: target, noDelay: true, allowHalfOpen: true });
  delay(client, server);
  delay(server, client);
}).listen(port, "127.0.0.1", () => console.log("Listening on loopback"));
