/** Connections that have not logged in, by source. Names the one to drop, in constant time. */
export class WaitingRoom<T> {
  /** Each source's members, oldest first. */
  readonly #bySource = new Map<string, Set<T>>();
  readonly #sourceOf = new Map<T, string>();
  /** The sources that have each number of members. */
  readonly #byCount = new Map<number, Set<string>>();
  #most = 0;

  /** Adds a member, or moves it to another source. */
  enter(member: T, source: string): void {
    this.leave(member);
    const members = this.#bySource.get(source) ?? new Set();
    this.#bySource.set(source, members.add(member));
    this.#sourceOf.set(member, source);
    this.#recount(source, members.size - 1, members.size);
  }

  leave(member: T): void {
    const source = this.#sourceOf.get(member);
    const members = source === undefined ? undefined : this.#bySource.get(source);
    if (source === undefined || !members) return;
    this.#sourceOf.delete(member);
    members.delete(member);
    if (members.size === 0) this.#bySource.delete(source);
    this.#recount(source, members.size + 1, members.size);
  }

  /** The oldest member of the source that has the most. */
  get victim(): T | undefined {
    const [source] = this.#byCount.get(this.#most) ?? [];
    const [oldest] = (source !== undefined && this.#bySource.get(source)) || [];
    return oldest;
  }

  #recount(source: string, from: number, to: number): void {
    const before = this.#byCount.get(from);
    if (before?.delete(source) && before.size === 0) this.#byCount.delete(from);
    if (to > 0) this.#byCount.set(to, (this.#byCount.get(to) ?? new Set<string>()).add(source));
    // Counts move by one, so if nobody is left at the top, this source is the new top.
    if (to > this.#most || !this.#byCount.has(this.#most)) this.#most = to;
  }
}
