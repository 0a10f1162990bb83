// Loaded into a server: once a client has connected, kills it just after its Nth file operation.
import fs from "node:fs/promises";
import { syncBuiltinESMExports } from "node:module";
import { Server } from "node:net";

let left = Number.POSITIVE_INFINITY;

function step() {
  if (--left === 0) process.kill(process.pid, "SIGKILL");
}

function watch(owner, name, onResult) {
  const original = owner[name];
  owner[name] = async function (...args) {
    const result = await original.apply(this, args).finally(step);
    onResult?.(result);
    return result;
  };
}

for (const name of ["mkdir", "readdir", "rename", "rm"]) watch(fs, name);
watch(fs, "open", (file) => {
  for (const name of ["sync", "datasync", "write"]) watch(file, name);
});
syncBuiltinESMExports();

const emit = Server.prototype.emit;
Server.prototype.emit = function (event, ...args) {
  if (event === "connection") left = Number(process.env.KILL_AT_STEP);
  return emit.call(this, event, ...args);
};
