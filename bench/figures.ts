// Sampling in turns, and printing.

export function quantile(samples: readonly number[], fraction: number): number {
  const sorted = samples.toSorted((a, b) => a - b);
  const at = fraction * (sorted.length - 1);
  const [low = Number.NaN, high = low] = sorted.slice(Math.floor(at));
  return low + (high - low) * (at % 1);
}

export function median(samples: readonly number[] = []): number {
  return quantile(samples, 0.5);
}

export function figure(value: number): string {
  return value >= 100 ? value.toFixed(0) : value.toPrecision(3);
}

export function spread(samples: readonly number[] = []): string {
  if (samples.length === 1) return figure(median(samples));
  return `${figure(median(samples))} (${figure(quantile(samples, 0.25))}-${figure(quantile(samples, 0.75))})`;
}

export function ratio(samples: readonly number[] | undefined, base: readonly number[] | undefined): string {
  return (median(samples) / median(base)).toFixed(2);
}

/** Samples each item once in each round, starting one further along each time, so that drift hits all alike. */
export async function interleave<T, Sample>(
  items: readonly T[],
  rounds: number,
  sample: (item: T) => Promise<Sample>,
): Promise<Sample[][]> {
  const samples = items.map((): Sample[] => []);
  for (let step = 0; step < rounds * items.length; step++) {
    const index = (step + Math.floor(step / items.length)) % items.length;
    samples[index]?.push(await sample(items[index] as T));
  }
  return samples;
}

export function printTable(
  title: string,
  head: readonly string[],
  rows: readonly (readonly unknown[])[],
): void {
  const lines = [head, head.map(() => "---"), ...rows].map((cells) => `| ${cells.join(" | ")} |`);
  console.log(`\n${title}\n\n${lines.join("\n")}`);
}
