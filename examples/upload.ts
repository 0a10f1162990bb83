// Copies a folder to a host by SFTP, and lists the copy.
// Usage: upload.ts HOST LOCAL REMOTE
import { connect } from "ssh-drop/client";
import { openSftp } from "ssh-drop/sftp";

const [host, local = "dist", remote = "site"] = process.argv.slice(2);

await using ssh = await connect({ host, config: true });
await using sftp = await openSftp(ssh);
const { files, bytes } = await sftp.upload(local, remote, { preserve: true });
console.log(`${files} files, ${bytes} bytes:`, JSON.stringify((await sftp.readdir(remote)).sort()));
