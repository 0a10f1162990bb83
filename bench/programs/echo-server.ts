// The least that Node can do for a delivery: PORT. It echoes each message, and does a handshake's four
// public-key operations on the third and the eighth. There is no SSH, no cipher, no file and no log.
import { randomBytes } from "node:crypto";
import { createServer } from "node:net";
import { native } from "../../src/crypto/native.ts";

const { x25519, ed25519 } = native;
const [seed, data] = [randomBytes(32), randomBytes(32)];
const [share, publicKey, signature] = [
  x25519(seed).publicKey,
  ed25519.publicKey(seed),
  ed25519.sign(seed, data),
];

createServer({ noDelay: true }, (socket) => {
  let count = 0;
  socket.on("data", (chunk) => {
    if (++count === 3) ed25519.sign(seed, x25519(randomBytes(32)).agree(share));
    if (count === 8 && !ed25519.verify(publicKey, data, signature)) throw new Error("a signature is wrong");
    socket.write(chunk);
  });
}).listen(Number(process.argv[2]), "127.0.0.1", () => console.log("Listening on loopback"));
