/** Controls, invisible and direction-changing characters, line separators, and the quoting itself. */
const UNSAFE = /[\p{C}\p{Zl}\p{Zp}"\\]/gu;

/** Makes a peer's text safe on one line of a log or terminal, and cuts it after `limit` characters. */
export function escapeText(text: string, limit = 200): string {
  const shown = text.length > limit ? `${text.slice(0, limit)}...` : text;
  if (/^[ !#-[\]-~]*$/.test(shown)) return shown;
  return shown.replace(UNSAFE, (character) =>
    character === '"' || character === "\\"
      ? `\\${character}`
      : `\\u{${character.codePointAt(0)?.toString(16)}}`,
  );
}

/** `escapeText` in double quotes. */
export function quote(text: string, limit?: number): string {
  return `"${escapeText(text, limit)}"`;
}
