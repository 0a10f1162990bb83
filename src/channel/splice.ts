import type { Duplex } from "node:stream";

/** Joins a forwarded channel's stream to a socket. Each direction ends alone; a failure ends both. */
export function splice(first: Duplex, second: Duplex): void {
  for (const [from, to] of [
    [first, second],
    [second, first],
  ] as const) {
    from.on("error", () => to.destroy());
    // What `from` delivered before it closed still has to reach the far side of `to`.
    from.on("close", () =>
      from.readableEnded && !to.writableFinished ? to.end(() => to.destroy()) : to.destroy(),
    );
    if (from.destroyed) to.destroy();
    from.pipe(to);
  }
}
