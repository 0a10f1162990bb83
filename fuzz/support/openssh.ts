import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { HOST_KEY } from "./keys.ts";

/** Arguments with which ssh, sftp and scp use the keys of a site, and nothing of the user's own. */
export function sshOptions(site: string): string[] {
  writeFileSync(join(site, "known_hosts"), `drop.example ${HOST_KEY.publicKey}\n`);
  const settings = [
    "User=alice",
    "HostKeyAlias=drop.example",
    "StrictHostKeyChecking=yes",
    `UserKnownHostsFile="${join(site, "known_hosts")}"`,
    "GlobalKnownHostsFile=/dev/null",
    "UpdateHostKeys=no",
    "IdentitiesOnly=yes",
    "IdentityAgent=none",
  ];
  return ["-F", "none", "-i", join(site, "user_key"), ...settings.flatMap((setting) => ["-o", setting])];
}
