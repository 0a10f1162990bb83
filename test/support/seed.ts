import fc from "fast-check";

// Property tests repeat exactly. Set SEED to explore others.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 4253) });
