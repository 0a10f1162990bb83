import { randomUUID } from "node:crypto";
import { open, realpath, rename, rm, stat, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { fileError } from "./files.ts";

/** Makes a rename or a new name in `folder` survive a power cut. Windows cannot, and needs not. */
export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === "win32") return;
  const handle = await open(folder, "r");
  try {
    await handle.sync();
  } finally {
    await handle.close();
  }
}

/**
 * Replaces a file in one step, with mode 0600. The content waits under another name in the same folder,
 * with the same mode, only while it is being written. A pipe or device is written to, not replaced.
 */
export async function writeFileAtomically(path: string, content: Uint8Array | Uint8Array[]): Promise<void> {
  let staged: string | undefined;
  try {
    const existing = await stat(path).catch(() => undefined);
    if (existing && !existing.isFile()) return await writeFile(path, content);
    const target = existing ? await realpath(path) : path;
    staged = join(dirname(target), `.${randomUUID()}.part`);
    const file = await open(staged, "wx", 0o600);
    try {
      await writeFile(file, content);
      await file.sync();
    } finally {
      await file.close();
    }
    await rename(staged, target);
    // The file is in place; a folder that may be written but not read cannot be synced.
    await syncFolder(dirname(target)).catch(() => {});
  } catch (error) {
    if (staged) await rm(staged, { force: true }).catch(() => {});
    throw fileError("write", path, error);
  }
}
